package codec

import (
	"hash/maphash"

	"github.com/cacherkit/cacherkit/internal/memstore/object"
)

// ItemList collects the items of a start, in the order of their writes. A slice and a map would spend most of
// a start on growing, so it has chunks, and an index that the collector need not scan. The zero ItemList is empty.
type ItemList struct {
	chunks []*[chunkLen]object.Entry // one without a Value has left
	len    int

	// index has a key's hash in the high half of a word, and its last place plus one in the low half. A word that finds
	// its place taken goes to the next. It is filled only once a key is looked for.
	index         []uint64
	keys, indexed int
}

const chunkLen = 1024

var keySeed = maphash.MakeSeed()

func (l *ItemList) at(place int) *object.Entry { return &l.chunks[place/chunkLen][place%chunkLen] }

// Add appends an item, without a look for its key.
func (l *ItemList) Add(e object.Entry) {
	if l.len%chunkLen == 0 {
		l.chunks = append(l.chunks, new([chunkLen]object.Entry))
	}
	*l.at(l.len) = e
	l.len++
}

// find returns the key's item, or nil.
func (l *ItemList) find(key string) *object.Entry {
	l.catchUp()
	if word, _ := l.wordOf(key); *word != 0 && l.at(placeIn(*word)).Value != nil {
		return l.at(placeIn(*word))
	}
	return nil
}

func placeIn(word uint64) int { return int(uint32(word)) - 1 }

// wordOf returns the key's word in the index or else a free one, and the high half for it.
func (l *ItemList) wordOf(key string) (word *uint64, hash uint64) {
	hash = maphash.String(keySeed, key) &^ (1<<32 - 1)
	for i := hash >> 32; ; i++ {
		if word = &l.index[i&uint64(len(l.index)-1)]; *word == 0 || *word>>32 == hash>>32 && l.at(placeIn(*word)).Key == key {
			return word, hash
		}
	}
}

// catchUp indexes the items that have been added since it was last called. Each takes the place of any before it.
func (l *ItemList) catchUp() {
	l.makeRoom(l.keys + l.len - l.indexed)
	for ; l.indexed < l.len; l.indexed++ {
		word, hash := l.wordOf(l.at(l.indexed).Key)
		if *word == 0 {
			l.keys++
		} else {
			*l.at(placeIn(*word)) = object.Entry{}
		}
		*word = hash | uint64(l.indexed+1)
	}
}

// makeRoom keeps the index at most two thirds full.
func (l *ItemList) makeRoom(keys int) {
	size := max(len(l.index), 16)
	for size/3*2 < keys {
		size *= 2
	}
	if size == len(l.index) {
		return
	}
	index := make([]uint64, size)
	for _, word := range l.index {
		i := word >> 32 & uint64(size-1)
		for word != 0 && index[i] != 0 {
			i = (i + 1) & uint64(size-1)
		}
		if word != 0 {
			index[i] = word
		}
	}
	l.index = index
}

// All yields the items that have not left.
func (l *ItemList) All(yield func(object.Entry) bool) {
	for place := range l.len {
		if e := l.at(place); e.Value != nil && !yield(*e) {
			return
		}
	}
}
