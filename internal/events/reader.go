package events

// Reader follows a feed. It is for one goroutine.
type Reader struct {
	feed  *Feed
	at    []ID // per shard
	shard int  // the one to look at first
}

// Reader starts after lastID, or at the end if that is "". An ID that the feed
// does not know, for whatever reason, starts with a gap.
func (f *Feed) Reader(lastID string) *Reader {
	f.mu.Lock()
	defer f.mu.Unlock()
	r := &Reader{feed: f, at: f.parsePosition(lastID)}
	for i := 0; lastID == "" && i < len(r.at); i++ {
		r.at[i] = f.logs[i].lastOf(f.logs[i].visible())
	}
	return r
}

// Rewind moves the reader back over the latest n events before it, or over as many as the feed has.
func (r *Reader) Rewind(n int) {
	f := r.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	passed := make([][]Entry, len(r.at))
	for i, id := range r.at {
		if ahead, known := f.logs[i].after(id); known {
			passed[i] = f.logs[i].entries[:len(f.logs[i].visible())-len(ahead)]
		}
	}
	for range n {
		latest, when := -1, int64(0)
		for i, entries := range passed {
			if last := len(entries) - 1; last >= 0 && (latest < 0 || entries[last].Event.UnixMilli > when) {
				latest, when = i, entries[last].Event.UnixMilli
			}
		}
		if latest < 0 {
			return
		}
		passed[latest] = passed[latest][:len(passed[latest])-1]
		r.at[latest] = f.logs[latest].lastOf(passed[latest])
	}
}

// AppendID appends the reader's position, in the form that Feed.Reader takes.
func (r *Reader) AppendID(dst []byte) []byte { return appendPosition(dst, r.at) }

// Next returns one of three things: the next event; gap, if events were missed,
// after which it goes on with the oldest that are left; or a channel that is
// closed when there is more.
func (r *Reader) Next() (e *Event, gap bool, wait <-chan struct{}) {
	f := r.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	for range r.at {
		r.shard = (r.shard + 1) % len(r.at)
		entries, known := f.logs[r.shard].after(r.at[r.shard])
		if !known {
			r.at[r.shard] = f.logs[r.shard].before
			return nil, true, nil
		}
		if len(entries) > 0 {
			r.at[r.shard] = entries[0].ID
			f.stretch.read = f.stretch.read || f.stretch.last == 0 || entries[0].ID.Seq < f.stretch.last
			return entries[0].Event, false, nil
		}
	}
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return nil, false, f.changed
}
