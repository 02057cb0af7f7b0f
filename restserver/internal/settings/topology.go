package settings

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/cacherkit/cacherkit/restserver/internal/wire"
)

// smittyNodePort is what Smitty gives a node that has no port.
const smittyNodePort = "12345"

// placeNodes decides where each namespace is served, and what this process
// listens on.
func (p *parsed) placeNodes(plan *Plan) error {
	plan.Listeners = []Listener{{Addr: string(p.Addr)}}
	if p.config.mono {
		if p.Node != "" {
			return fmt.Errorf("%s: mono is true in %s, so there are no separate nodes", p.sources["node"], p.Config)
		}
		return nil
	}

	controller, own := string(p.Addr), ""
	if p.Node != "" { // --addr may be this node's own
		controller = p.config.settings["addr"].text
	}
	var placed []Listener
	for _, n := range p.config.nodes {
		name := string(n.name)
		addr, nodeURL, err := n.address(cmp.Or(controller, string(p.Addr)))
		if err == nil {
			err = checkClashes(addr, nodeURL != "", controller, placed)
		}
		if err != nil {
			return fmt.Errorf("%s: node %q: %w", p.Config, name, err)
		}
		placed = append(placed, Listener{addr, name})
		if nodeURL != "" {
			ns := plan.Options.Namespaces[name]
			ns.NodeURL = nodeURL
			if plan.Options.Namespaces[name] = ns; name == p.Node {
				own = addr
			}
		} else if addr != "" {
			plan.Listeners = append(plan.Listeners, Listener{addr, name})
		}
	}

	if p.Node == "" {
		return nil
	} else if own == "" {
		return fmt.Errorf("%s: --config must have a node named %q with a host", p.sources["node"], p.Node)
	}
	// The address in .env or the config file is the controller's.
	if p.sources["addr"] != "" && p.ranks["addr"] <= 1 {
		own = string(p.Addr)
	}
	plan.Listeners = []Listener{{Addr: own}}
	return nil
}

// address returns where the node listens, if anywhere, and its URL if that is in
// another process.
func (n nodeConfig) address(controller string) (addr, nodeURL string, err error) {
	port := ""
	if n.port != 0 {
		port = strconv.Itoa(int(n.port))
	}
	if n.host == "" {
		if host, _, _ := net.SplitHostPort(controller); port != "" {
			addr = net.JoinHostPort(host, port)
		}
		return addr, "", nil
	}
	host := string(n.host)
	if !strings.Contains(host, "://") {
		host = "http://" + host
	}
	u := wire.HTTPURL(host)
	if u == nil || strings.Trim(u.Path, "/") != "" || u.User != nil {
		return "", "", errors.New("host must be like http://10.0.0.2 or https://cache.example")
	}
	if port != "" && u.Port() != "" && port != u.Port() {
		return "", "", fmt.Errorf("host has port %s, and port is %s", u.Port(), port)
	}
	addr = net.JoinHostPort(u.Hostname(), cmp.Or(port, u.Port(), smittyNodePort))
	return addr, u.Scheme + "://" + addr, nil
}

func checkClashes(addr string, remote bool, controller string, placed []Listener) error {
	if sameSocket(addr, controller) && remote {
		return fmt.Errorf("%s points back at the controller", addr)
	} else if sameSocket(addr, controller) {
		return fmt.Errorf("the port of %s clashes with the controller's", addr)
	}
	for _, other := range placed {
		if sameSocket(addr, other.Addr) {
			return fmt.Errorf("the port of %s clashes with that of node %q", addr, other.Namespace)
		}
	}
	return nil
}

// sameSocket compares two addresses as far as that is possible without DNS.
func sameSocket(a, b string) bool {
	hostA, portA, errA := net.SplitHostPort(a)
	hostB, portB, errB := net.SplitHostPort(b)
	if errA != nil || errB != nil || portA != portB {
		return false
	}
	hostA, hostB = canonical(hostA), canonical(hostB)
	return hostA == hostB || hostA == "" && isLoopback(b) || hostB == "" && isLoopback(a)
}

// canonical returns "" for a host that means every interface.
func canonical(host string) string {
	if ip, err := netip.ParseAddr(host); err == nil && ip.IsUnspecified() {
		return ""
	} else if strings.EqualFold(host, "localhost") {
		return "127.0.0.1"
	}
	return strings.ToLower(host)
}

func isLoopback(addr string) bool {
	host, _, _ := net.SplitHostPort(addr)
	return wire.IsLoopback(host)
}
