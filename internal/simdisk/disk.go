// Package simdisk is a journal.Dir for tests, which can fail at any call and lose what is not synced.
package simdisk

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cacherkit/cacherkit/internal/journal"
)

// Disk is one directory. It keeps apart what processes see and what a power loss would leave.
type Disk struct {
	before atomic.Pointer[func(Call) error]

	mu       sync.Mutex // guards the fields below, and the files
	rnd      *rand.Rand
	capacity int64
	names    map[string]*inode
	durable  map[string]*inode // the names as of the last Sync
	changes  []nameChange      // since then
	linked   bool              // the directory's own name is durable
}

// Call describes a call.
type Call struct {
	Op, Name string
	// Site is the function that called, which is exact for a sync.
	Site string
}

// ErrSkip makes a call succeed without effect, if the hook returns it.
var ErrSkip = errors.New("skipped")

// nameChange is atomic: a rename has both fields.
type nameChange struct {
	remove, add string
	file        *inode
}

func (c nameChange) applyTo(names map[string]*inode) {
	delete(names, c.remove)
	if c.add != "" {
		names[c.add] = c.file
	}
}

// New returns a directory that has just been made.
func New(seed uint64) *Disk {
	return &Disk{rnd: rand.New(rand.NewPCG(seed, 0)), capacity: math.MaxInt64, names: map[string]*inode{}, durable: map[string]*inode{}}
}

// Before sets a hook, or with nil removes it. The hook runs before each call that changes or syncs something, without the
// disk's lock, and so perhaps on several goroutines at once. Its error is that call's. A write or a sync that fails may have been done in part.
func (d *Disk) Before(hook func(Call) error) { d.before.Store(&hook) }

// SetCapacity bounds the bytes of all files.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Used returns the bytes of all files.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used()
}

func (d *Disk) used() (n int64) {
	for _, f := range d.names {
		n += int64(len(f.data))
	}
	return n
}

// Kill returns a copy as the next process would find it now. What is not synced is there, but still at risk.
func (d *Disk) Kill() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	copies := map[*inode]*inode{nil: nil}
	copyOf := func(f *inode) *inode {
		if _, copied := copies[f]; !copied {
			copies[f] = &inode{bytes.Clone(f.data), bytes.Clone(f.durable), maps.Clone(f.dirty)}
		}
		return copies[f]
	}
	next := New(d.rnd.Uint64())
	next.linked = d.linked
	for name, f := range d.names {
		next.names[name] = copyOf(f)
	}
	for name, f := range d.durable {
		next.durable[name] = copyOf(f)
	}
	for _, c := range d.changes {
		next.changes = append(next.changes, nameChange{c.remove, c.add, copyOf(c.file)})
	}
	return next
}

// PowerLoss returns a copy as a power loss might leave it now. Of what is not synced, it has any
// of the changes to names, and any of the sectors.
func (d *Disk) PowerLoss() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	next := New(d.rnd.Uint64())
	if !d.linked && d.rnd.IntN(2) == 0 {
		return next
	}
	next.linked = true
	names := maps.Clone(d.durable)
	for _, c := range d.changes {
		if d.rnd.IntN(2) == 0 {
			c.applyTo(names)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		data := names[name].afterPowerLoss(d.rnd)
		next.names[name] = &inode{data, bytes.Clone(data), map[int]bool{}}
	}
	next.durable = maps.Clone(next.names)
	return next
}

// do runs the hook, and then the effect under mu unless that said no.
func (d *Disk) do(op, name string, effect func(failure error) error) error {
	var failure error
	if hook := d.before.Load(); hook != nil && *hook != nil {
		failure = (*hook)(Call{op, name, site()})
	}
	if errors.Is(failure, ErrSkip) {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := effect(failure); err != nil {
		return &fs.PathError{Op: op, Path: d.Path(name), Err: err}
	}
	return nil
}

func site() string {
	pcs := make([]uintptr, 1)
	runtime.Callers(4, pcs)
	frame, _ := runtime.CallersFrames(pcs).Next()
	return filepath.Base(frame.Function)
}

// change is for the calls that change a name.
func (d *Disk) change(op, name string, describe func() (nameChange, error)) error {
	return d.do(op, name, func(failure error) error {
		c, err := describe()
		if err = cmp.Or(failure, err); err == nil {
			c.applyTo(d.names)
			d.changes = append(d.changes, c)
		}
		return err
	})
}

// Path implements journal.Dir, as do the methods after it.
func (*Disk) Path(name string) string { return "/disk/" + name }

// List returns the names in order.
func (d *Disk) List() ([]string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.names)), nil
}

// Has reports whether there is a file of that name.
func (d *Disk) Has(name string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.names[name] != nil
}

// Open opens a file that exists.
func (d *Disk) Open(name string) (journal.File, error) {
	var f *inode
	err := d.do("open", name, func(failure error) (err error) {
		f, err = d.find(name)
		return cmp.Or(failure, err)
	})
	return &file{d, name, f}, err
}

func (d *Disk) find(name string) (*inode, error) {
	if d.names[name] == nil {
		return nil, fs.ErrNotExist
	}
	return d.names[name], nil
}

// Create makes a new file.
func (d *Disk) Create(name string) (journal.File, error) {
	f := &inode{dirty: map[int]bool{}}
	return &file{d, name, f}, d.change("create", name, func() (nameChange, error) { return nameChange{add: name, file: f}, nil })
}

// Rename is atomic.
func (d *Disk) Rename(from, to string) error {
	return d.change("rename", from, func() (nameChange, error) {
		f, err := d.find(from)
		return nameChange{from, to, f}, err
	})
}

// Remove removes a name.
func (d *Disk) Remove(name string) error {
	return d.change("remove", name, func() (nameChange, error) {
		_, err := d.find(name)
		return nameChange{remove: name}, err
	})
}

// Sync makes the names durable.
func (d *Disk) Sync() error {
	return d.do("syncdir", "", func(failure error) error {
		if failure == nil {
			d.durable, d.changes = maps.Clone(d.names), nil
		}
		return failure
	})
}

// SyncParents makes the directory durable.
func (d *Disk) SyncParents() error {
	return d.do("syncparents", "", func(failure error) error {
		d.linked = d.linked || failure == nil
		return failure
	})
}
