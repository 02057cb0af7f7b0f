// Package report prints measurements as Markdown tables.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Quantile returns the sample at q, from 0 to 1.
func Quantile[T cmp.Ordered](samples []T, q float64) T {
	sorted := slices.Sorted(slices.Values(samples))
	return sorted[min(int(q*float64(len(sorted))), len(sorted)-1)]
}

// Median returns the middle sample.
func Median[T cmp.Ordered](samples []T) T { return Quantile(samples, 0.5) }

// Table prints a title and the head of a table.
func Table(title string, columns ...string) {
	fmt.Printf("\n### %s\n\n| %s |\n|%s\n", title, strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
}

// Row prints one row.
func Row(cells ...string) { fmt.Printf("| %s |\n", strings.Join(cells, " | ")) }

// Interleave measures each of n subjects once per round, starting each round at
// another subject, so that a drift in the machine's speed hits all alike.
func Interleave(n, rounds int, measure func(subject int) float64) [][]float64 {
	samples := make([][]float64, n)
	for round := range rounds {
		for i := range n {
			subject := (i + round) % n
			samples[subject] = append(samples[subject], measure(subject))
		}
	}
	return samples
}
