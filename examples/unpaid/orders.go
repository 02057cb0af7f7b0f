package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

type status string

const (
	unpaid   status = "unpaid"   // its stock is reserved
	paid     status = "paid"     // its stock is sold
	released status = "released" // its stock is for sale again
)

// orders stands in for the shop's database, in which a change of status and its change to the
// stock would be one transaction. Here a row is a file in this directory, named for its ID and status.
type orders string

func (o orders) row(id string, s status) string { return filepath.Join(string(o), id+"."+string(s)) }

// insert is: INSERT INTO orders VALUES (id, 'unpaid')
func (o orders) insert(ctx context.Context, id string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return os.WriteFile(o.row(id, unpaid), nil, 0o600)
}

// settle is: UPDATE orders SET status = s WHERE id = id AND status = 'unpaid'
//
// It reports whether the order now has that status, so it is safe to repeat.
func (o orders) settle(id string, s status) (bool, error) {
	err := os.Rename(o.row(id, unpaid), o.row(id, s))
	if errors.Is(err, fs.ErrNotExist) {
		_, err = os.Stat(o.row(id, s))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
