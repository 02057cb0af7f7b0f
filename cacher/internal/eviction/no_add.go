package eviction

// noAdd never gives up an item, so it tracks none.
type noAdd struct{}

func (noAdd) Add(*Node)          {}
func (noAdd) Replace(_, _ *Node) {}
func (noAdd) Move(_, _ *Node)    {}
func (noAdd) Use(*Node)          {}
func (noAdd) Remove(*Node)       {}
func (noAdd) Victim(*Node) *Node { return nil }
