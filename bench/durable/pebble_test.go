package durable

import (
	"encoding/binary"
	"errors"
	"hash/maphash"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// pebbleTimeouts has a record for each key, of its deadline and value, and an index of the deadlines.
type pebbleTimeouts struct {
	db    *pebble.DB
	seed  maphash.Seed
	locks [4096]sync.Mutex // by key, as a write reads the old deadline first
}

func recordKey(key string) []byte { return append([]byte{'r'}, key...) }
func indexKey(deadline []byte, key string) []byte {
	return slices.Concat([]byte{'d'}, deadline, []byte(key))
}
func stamp(t time.Time) []byte { return binary.BigEndian.AppendUint64(nil, uint64(t.UnixNano())) }

func (p *pebbleTimeouts) record(key string) ([]byte, error) {
	record, closer, err := p.db.Get(recordKey(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer closer.Close()
	return slices.Clone(record), nil
}

// replace commits what change makes of the key's record, which is nil for none, in one batch.
func (p *pebbleTimeouts) replace(key string, how *pebble.WriteOptions, change func(old []byte) []byte) error {
	mu := &p.locks[maphash.String(p.seed, key)%uint64(len(p.locks))]
	mu.Lock()
	defer mu.Unlock()
	old, err := p.record(key)
	batch := p.db.NewBatch()
	defer batch.Close()
	if old != nil {
		err = errors.Join(err, batch.Delete(indexKey(old[:8], key), nil))
	}
	if record := change(old); record != nil {
		err = errors.Join(err, batch.Set(recordKey(key), record, nil), batch.Set(indexKey(record[:8], key), nil, nil))
	} else {
		err = errors.Join(err, batch.Delete(recordKey(key), nil))
	}
	return errors.Join(err, batch.Commit(how))
}

// scan hands out the keys that fell due in that time.
func (p *pebbleTimeouts) scan(from, to time.Time, due chan<- string) (found int, _ error) {
	it, err := p.db.NewIter(&pebble.IterOptions{LowerBound: indexKey(stamp(from), ""), UpperBound: indexKey(stamp(to), "")})
	if err != nil {
		return 0, err
	}
	for it.First(); it.Valid(); it.Next() {
		due <- string(it.Key()[9:])
		found++
	}
	return found, it.Close()
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

// withPebble syncs every write, and removes a timeout that has fired as it is told.
func withPebble(name string, removal *pebble.WriteOptions) subject {
	return subject{name, func(b *testing.B, workers int, fired func(string)) timeouts {
		options := &pebble.Options{CacheSize: 64 << 20, Logger: quiet{pebble.DefaultLogger}}
		options.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // which the other levels inherit
		db, err := pebble.Open(b.TempDir(), options)
		require.NoError(b, err)
		p, due, scanned := &pebbleTimeouts{db: db, seed: maphash.MakeSeed()}, make(chan string, 1024), time.Now()
		var wg sync.WaitGroup
		for range workers {
			wg.Go(func() {
				for key := range due {
					assert.NoError(b, p.replace(key, removal, func([]byte) []byte { fired(key); return nil }))
				}
			})
		}
		start, stop := polling(b, func() (int, error) {
			from := scanned
			scanned = time.Now()
			return p.scan(from, scanned, due)
		})
		setUntil := func(key string, value []byte, deadline time.Time) error {
			return p.replace(key, pebble.Sync, func([]byte) []byte { return append(stamp(deadline), value...) })
		}
		return timeouts{
			set: func(key string, value []byte, ttl time.Duration) error {
				return setUntil(key, value, time.Now().Add(ttl))
			},
			setUntil: setUntil,
			touch: func(key string, ttl time.Duration) error {
				return p.replace(key, pebble.Sync, func(old []byte) []byte { return append(stamp(time.Now().Add(ttl)), old[8:]...) })
			},
			work:  start,
			close: func() { stop(); close(due); wg.Wait(); require.NoError(b, db.Close()) },
		}
	}}
}
