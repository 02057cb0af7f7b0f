package events

import (
	"encoding/base64"
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"
	"strings"
)

// A reader's position is an ID for each shard. As text it is those IDs with dots between, or past
// maxListed shards a compact form: a tilde, and in base64 a checksum of the marks and then each
// Seq as its difference from the one before. Shards get about as many events each, so those are small.
const (
	maxListed     = 4
	compactPrefix = "~"
	maxSeq        = 1 << 48        // that a client may claim, so that a difference fits the bitWriter
	unknownMark   = math.MaxUint64 // of a position that is in no log, and so gives a gap
)

// ParseID reads "mark-seq".
func ParseID(text string) (ID, bool) {
	markText, seqText, _ := strings.Cut(text, "-")
	mark, markErr := strconv.ParseUint(markText, 10, 64)
	seq, seqErr := strconv.ParseUint(seqText, 10, 64)
	return ID{mark, seq}, markErr == nil && seqErr == nil
}

func appendPosition(dst []byte, at []ID) []byte {
	if len(at) > maxListed {
		return base64.RawURLEncoding.AppendEncode(append(dst, compactPrefix...), compact(at))
	}
	for i, id := range at {
		if i > 0 {
			dst = append(dst, '.')
		}
		dst = append(strconv.AppendUint(dst, id.Mark, 10), '-')
		dst = strconv.AppendUint(dst, id.Seq, 10)
	}
	return dst
}

// parsePosition takes either form, for any number of shards. It needs mu.
func (f *Feed) parsePosition(text string) []ID {
	at := make([]ID, len(f.logs))
	if encoded, ok := strings.CutPrefix(text, compactPrefix); ok && f.expand(encoded, at) {
		return at
	}
	parts := strings.SplitN(text, ".", len(at))
	for i := range at {
		if id, ok := ParseID(parts[min(i, len(parts)-1)]); ok && len(parts) == len(at) && id.Seq < maxSeq {
			at[i] = id
		} else {
			at[i] = ID{Mark: unknownMark}
		}
	}
	return at
}

func checksum(at []ID) (sum uint64) {
	for _, id := range at {
		sum = (sum ^ id.Mark) * 0x9e3779b97f4a7c15
	}
	return sum >> 32
}

// difference is small if two counts are close, whichever is the larger.
func difference(at []ID, i int) uint64 {
	d := int64(at[i].Seq - at[i-1].Seq)
	return uint64(d<<1 ^ d>>63)
}

// compact gives each difference the Exp-Golomb code whose order suits their usual size.
func compact(at []ID) []byte {
	order := 0
	for i := 1; i < len(at); i++ {
		order += bits.Len64(difference(at, i))
	}
	order /= len(at)
	w := bitWriter{bytes: binary.AppendUvarint(make([]byte, 0, 2*len(at)), at[0].Seq)}
	w.write(checksum(at), 32)
	w.write(uint64(order), 6)
	for i := 1; i < len(at); i++ {
		n := difference(at, i) + 1<<order
		w.write(0, bits.Len64(n)-1-order)
		w.write(n, bits.Len64(n))
	}
	w.write(0, 7) // completes the last byte
	return w.bytes
}

// expand looks up the marks in the logs, and reports whether the text is of this history. It cannot check
// that if a shard's event is gone, but then the reader gets a gap anyway.
func (f *Feed) expand(text string, at []ID) bool {
	data, err := base64.RawURLEncoding.DecodeString(text)
	seq, size := binary.Uvarint(data)
	if err != nil || size <= 0 {
		return false
	}
	r := bitReader{bytes: data, at: 8 * size}
	sum, order, allKnown := r.read(32), int(r.read(6)), true
	for i := range at {
		if i > 0 {
			zeros := 0
			for zeros < 64 && r.read(1) == 0 {
				zeros++
			}
			d := 1<<(zeros+order) + r.read(zeros+order) - 1<<order
			seq += d>>1 ^ -(d & 1)
		}
		at[i] = f.logs[i].idOf(seq)
		allKnown = allKnown && at[i].Mark != unknownMark
	}
	return (r.at+7)/8 == len(data) && (!allKnown || checksum(at) == sum)
}

func (l *log) idOf(seq uint64) ID {
	if i := seq - l.before.Seq - 1; i < uint64(len(l.visible())) {
		return l.entries[i].ID
	} else if seq == l.before.Seq && (seq == 0 || l.before.Mark != 0) { // Mirror does not know the mark before its first event
		return l.before
	}
	return ID{unknownMark, seq % maxSeq}
}

type bitWriter struct {
	bytes   []byte
	pending uint64
	count   int // of the low bits of pending that are not in bytes yet
}

// write takes at most 56 bits.
func (w *bitWriter) write(n uint64, width int) {
	for w.pending, w.count = w.pending<<width|n, w.count+width; w.count >= 8; w.count -= 8 {
		w.bytes = append(w.bytes, byte(w.pending>>(w.count-8)))
	}
}

// bitReader gives zeros past the end.
type bitReader struct {
	bytes []byte
	at    int
}

func (r *bitReader) read(width int) (n uint64) {
	for end := r.at + width; r.at < end; r.at++ {
		if n <<= 1; r.at/8 < len(r.bytes) {
			n |= uint64(r.bytes[r.at/8] >> (7 - r.at%8) & 1)
		}
	}
	return n
}
