package journal

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"strings"
)

// magic starts every file. Frames follow it.
const (
	magicPrefix = "cacher-journal "
	magic       = magicPrefix + "1\n"
	firstFrame  = int64(len(magic))
)

// fileID names a file. Checkpoint n is the state at the start of segment n.
type fileID struct {
	number uint64
	kind   string
}

const (
	checkpointKind = "checkpoint"
	segmentKind    = "log"
	spareSuffix    = ".spare"
	tempSuffix     = ".tmp"
	damagedSuffix  = ".damaged"
)

func (id fileID) String() string { return fmt.Sprintf("%010d.%s", id.number, id.kind) }

func parseID(name string) (fileID, bool) {
	digits, kind, _ := strings.Cut(name, ".")
	number, _ := strconv.ParseUint(digits, 10, 63)
	id := fileID{number, kind}
	return id, number > 0 && (kind == checkpointKind || kind == segmentKind) && id.String() == name
}

// header starts a frame, whose payload is whole entries.
type header struct {
	size uint64 // of the payload, or endMark
	// synced is how much of the file was known to be on disk. It tells damage, which
	// is to what had been synced, from a write that a crash tore.
	synced uint64
	sum    uint32 // of the payload
}

const (
	headerSize = 24
	// endMark is the size of a file's last frame, which has no payload.
	endMark = math.MaxUint64
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// headerSum covers the header's place too, so that a frame within a stored value is not taken for one.
func headerSum(b []byte, id fileID, offset int64) uint32 {
	var place [17]byte
	binary.LittleEndian.PutUint64(place[:], id.number)
	binary.LittleEndian.PutUint64(place[8:], uint64(offset))
	place[16] = id.kind[0]
	return crc32.Update(crc32.Checksum(place[:], castagnoli), castagnoli, b[:headerSize-4])
}

func parseHeader(b []byte, id fileID, offset int64) (header, bool) {
	h := header{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:]), binary.LittleEndian.Uint32(b[16:])}
	plausible := h.synced >= uint64(firstFrame) && h.synced <= uint64(offset)
	return h, plausible && binary.LittleEndian.Uint32(b[20:]) == headerSum(b, id, offset)
}

// frame is a frame in memory. Its first part starts with room for the header.
type frame struct {
	parts  [][]byte
	last   bool
	offset int64
}

func emptyFrame() frame { return frame{parts: [][]byte{make([]byte, headerSize)}} }

func lastFrame() frame { return frame{parts: emptyFrame().parts, last: true} }

func (f *frame) len() (n int64) {
	for _, part := range f.parts {
		n += int64(len(part))
	}
	return n
}

// place fills in the header.
func (f *frame) place(id fileID, offset, synced int64) {
	f.offset = offset
	b, size := f.parts[0], uint64(f.len()-headerSize)
	if f.last {
		size = endMark
	}
	sum := crc32.Checksum(b[headerSize:], castagnoli)
	for _, part := range f.parts[1:] {
		sum = crc32.Update(sum, castagnoli, part)
	}
	binary.LittleEndian.PutUint64(b, size)
	binary.LittleEndian.PutUint64(b[8:], uint64(synced))
	binary.LittleEndian.PutUint32(b[16:], sum)
	binary.LittleEndian.PutUint32(b[20:], headerSum(b, id, offset))
}

func (f *frame) writeTo(file File) error {
	offset := f.offset
	for _, part := range f.parts {
		if _, err := file.WriteAt(part, offset); err != nil {
			return err
		}
		offset += int64(len(part))
	}
	return nil
}
