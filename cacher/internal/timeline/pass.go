package timeline

// This file serves a pass, which claims each entry that is due or kept, once.

func (t *Timeline) recalled() place { return keptEven + keptOdd - t.keepIn }

// BeginPass makes the kept entries claimable again.
func (t *Timeline) BeginPass() {
	if t.count(t.recalled()) == 0 {
		t.keepIn = t.recalled()
	}
	for e, _ := t.first(t.keepIn); e != nil; e, _ = t.first(t.keepIn) {
		t.move(e, t.recalled())
	}
}

// PassFrom returns a time before which a new pass would find nothing to claim.
func (t *Timeline) PassFrom() Instant {
	_, first := t.first(soon, overdue, postponed, keptEven, keptOdd)
	return min(first.At, t.firstLater())
}

// Next returns the entry that a pass should claim next, with its stamp. The pass takes
// the deadlines up to limit.At that were set by limit.Order.
//
// If it takes more than a few steps to find, Next returns nil and a stamp that is
// no later. If there is none, it returns nil and a stamp at Never.
func (t *Timeline) Next(limit Stamp) (*Entry, Stamp) {
	const steps = 32
	t.Lapse(limit.At)
	for range steps {
		if e, stamp := t.first(postponed); stamp.Order <= limit.Order && e != nil { // by an earlier pass
			t.move(e, overdue)
			continue
		}
		e, stamp := t.first(soon, overdue)
		if t.correct(min(limit.At, stamp.At)) {
			continue
		}
		if limit.Before(stamp) {
			e, stamp = nil, Through(Never)
		} else if stamp.Order > limit.Order { // a past deadline, set during the pass
			t.move(e, postponed)
			continue
		}
		if kept, s := t.first(t.recalled()); s.Before(stamp) {
			return kept, s
		}
		return e, stamp
	}
	return nil, From(t.PassFrom())
}

// Claim takes the entry that Next returned out of the pass. It stays overdue or
// kept until Keep, Reset or Remove.
func (t *Timeline) Claim(e *Entry) {
	if e.place == t.recalled() {
		t.move(e, reclaimed)
	} else {
		t.move(e, claimed)
	}
}

// StillClaimed reports whether nothing has happened to an entry on this timeline
// since it was claimed with that stamp, which tells this claim from a later one.
func (t *Timeline) StillClaimed(e *Entry, s Stamp) bool { return e.Claimed() && t.filedAs(e) == s }
