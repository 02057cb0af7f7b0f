package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// checkHealth is for a container's health check, which has the server's environment and directory but not its flags.
func checkHealth(ctx context.Context, pid int) error {
	args, err := flagsOf(pid)
	if err != nil {
		return err
	}
	plan, err := load(args)
	if err != nil {
		return err
	} else if len(plan.Listeners) == 0 {
		return fmt.Errorf("process %d is no server", pid)
	}
	scheme := "http://"
	if plan.TLSCert != "" {
		scheme = "https://"
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+plan.Listeners[0].Addr+"/healthz", nil)
	if err != nil {
		return err
	}
	// The certificate is for a name that this process does not know, and nothing secret is sent.
	client := http.Client{Timeout: 4 * time.Second, Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", req.URL, resp.Status)
	}
	return nil
}

// flagsOf returns what follows cacherd on a process's command line, where an init program may come first. It returns none if
// the process is something else, such as a script that has started the server.
func flagsOf(pid int) ([]string, error) {
	line, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	words := strings.Split(strings.TrimSuffix(string(line), "\x00"), "\x00")
	if i := slices.IndexFunc(words, func(word string) bool { return filepath.Base(word) == "cacherd" }); i >= 0 {
		return words[i+1:], nil
	}
	return nil, err
}
