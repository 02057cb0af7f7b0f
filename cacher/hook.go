package cacher

// Hook is a callback for one item, made by [OnTimeout] or [OnKickout]. The zero
// Hook does nothing.
type Hook[K comparable, V any] struct {
	hookSet[K, V]
	setsTimeout, setsKickout bool
}

// OnTimeout returns a hook that is asked for a verdict when the item times out,
// before the global callback. A nil fn removes the item's hook.
func OnTimeout[K comparable, V any](fn func(Timeout[K, V]) Verdict) Hook[K, V] {
	return Hook[K, V]{hookSet: hookSet[K, V]{onTimeout: fn}, setsTimeout: true}
}

// OnKickout returns a hook that is called when the item has been kicked out to
// make room, before the global callback. A nil fn removes the item's hook.
func OnKickout[K comparable, V any](fn func(Entry[K, V])) Hook[K, V] {
	return Hook[K, V]{hookSet: hookSet[K, V]{onKickout: fn}, setsKickout: true}
}

type hookSet[K comparable, V any] struct {
	onTimeout func(Timeout[K, V]) Verdict
	onKickout func(Entry[K, V])
}

func (s hookSet[K, V]) empty() bool { return s.onTimeout == nil && s.onKickout == nil }

// with replaces only the callbacks that hooks give.
func (s hookSet[K, V]) with(hooks []Hook[K, V]) hookSet[K, V] {
	for _, h := range hooks {
		if h.setsTimeout {
			s.onTimeout = h.onTimeout
		}
		if h.setsKickout {
			s.onKickout = h.onKickout
		}
	}
	return s
}
