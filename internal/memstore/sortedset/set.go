// Package sortedset keeps keys in the order of a score that each has.
package sortedset

import (
	"cmp"
	"iter"
	"slices"
	"sort"
	"strings"
)

// Member is a key with its score. Members with the same score are in the order of their keys.
type Member struct {
	Score int64
	Key   string
}

func compare(a, b Member) int {
	if a.Score != b.Score {
		return cmp.Compare(a.Score, b.Score)
	}
	return strings.Compare(a.Key, b.Key)
}

// maxChunk bounds how many members a change has to move.
const maxChunk = 256

// Set is for one goroutine at a time. The zero Set is empty.
type Set struct {
	scores map[string]int64
	chunks [][]Member // in order, and none is empty
}

// find returns where m is or would be. There must be a chunk.
func (s *Set) find(m Member) (chunk, index int, found bool) {
	chunk = sort.Search(len(s.chunks)-1, func(i int) bool { return compare(m, s.chunks[i+1][0]) < 0 })
	index, found = slices.BinarySearchFunc(s.chunks[chunk], m, compare)
	return chunk, index, found
}

// Put adds a key, or gives it another score.
func (s *Set) Put(m Member) {
	if s.Remove(m.Key); len(s.chunks) == 0 {
		s.scores, s.chunks = map[string]int64{m.Key: m.Score}, [][]Member{{m}}
		return
	}
	c, i, _ := s.find(m)
	chunk := slices.Insert(s.chunks[c], i, m)
	s.scores[m.Key], s.chunks[c] = m.Score, chunk
	if len(chunk) == maxChunk {
		s.chunks = slices.Replace(s.chunks, c, c+1, slices.Clone(chunk[:maxChunk/2]), slices.Clone(chunk[maxChunk/2:]))
	}
}

// Remove takes a key out, if it is there.
func (s *Set) Remove(key string) {
	score, found := s.scores[key]
	if !found {
		return
	}
	delete(s.scores, key)
	c, i, _ := s.find(Member{score, key})
	switch chunk := slices.Delete(s.chunks[c], i, i+1); {
	case len(chunk) == 0:
		s.chunks = slices.Delete(s.chunks, c, c+1)
	case len(chunk) < cap(chunk)/4: // or a few members that stay would each keep a whole chunk's memory
		s.chunks[c] = slices.Clone(chunk)
	default:
		s.chunks[c] = chunk
	}
}

// After yields in order the members that follow m, which need not be one. The loop must not change the set.
func (s *Set) After(m Member) iter.Seq[Member] {
	return func(yield func(Member) bool) {
		if len(s.chunks) == 0 {
			return
		}
		c, i, found := s.find(m)
		if found {
			i++
		}
		for ; c < len(s.chunks); c, i = c+1, 0 {
			for _, next := range s.chunks[c][i:] {
				if !yield(next) {
					return
				}
			}
		}
	}
}
