package main

// Users with limited rights, and faults that only they meet. Tests steer both through files in DIR/roles:
//
//	NAME.json      the rules of a ClusterRole, for whoever gives the token "role:NAME"
//	NAME.log       written here: a line for each of their requests
//	NAME.throttle  while it exists, their watches are cut and every request gets 429
//	NAME.expired   a resource version; a watch from an older one gets 410

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apiserver/pkg/authentication/authenticator"
	"k8s.io/apiserver/pkg/authentication/user"
	"k8s.io/apiserver/pkg/authorization/authorizer"
)

func roleOf(r *http.Request) (string, bool) {
	return strings.CutPrefix(r.Header.Get("Authorization"), "Bearer role:")
}

func roleFile(role, ending string) string {
	return filepath.Join(*dir, "roles", filepath.Base(role)+ending)
}

func exists(file string) bool { _, err := os.Stat(file); return err == nil }

func authenticate(r *http.Request) (*authenticator.Response, bool, error) {
	role, ok := roleOf(r)
	return &authenticator.Response{User: &user.DefaultInfo{Name: role}}, ok && exists(roleFile(role, ".json")), nil
}

func authorize(_ context.Context, a authorizer.Attributes) (authorizer.Decision, string, error) {
	role := a.GetUser().GetName()
	if role == user.APIServerUser {
		return authorizer.DecisionAllow, "", nil
	}
	resource := strings.TrimSuffix(a.GetResource()+"/"+a.GetSubresource(), "/")
	log := must(os.OpenFile(roleFile(role, ".log"), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600))
	defer log.Close()
	must(fmt.Fprintf(log, "%s,%s,%s\n", a.GetVerb(), a.GetAPIGroup(), resource))
	var rules []rbacv1.PolicyRule
	check(json.Unmarshal(must(os.ReadFile(roleFile(role, ".json"))), &rules))
	for _, rule := range rules {
		if slices.Contains(rule.Verbs, a.GetVerb()) && slices.Contains(rule.APIGroups, a.GetAPIGroup()) &&
			slices.Contains(rule.Resources, resource) {
			return authorizer.DecisionAllow, "", nil
		}
	}
	return authorizer.DecisionNoOpinion, "", nil
}

func withFaults(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		role, ok := roleOf(r)
		if ok && exists(roleFile(role, ".throttle")) {
			w.Header().Set("Retry-After", "1")
			http.Error(w, "Too many requests, please try again later.", http.StatusTooManyRequests)
			return
		}
		if query := r.URL.Query(); ok && query.Has("watch") {
			oldest, _ := os.ReadFile(roleFile(role, ".expired"))
			from, _ := strconv.Atoi(query.Get("resourceVersion"))
			if limit, _ := strconv.Atoi(string(oldest)); from < limit {
				query.Set("resourceVersion", "1") // The server has forgotten this one itself.
				r.URL.RawQuery = query.Encode()
			}
			ctx, cut := context.WithCancel(r.Context())
			defer cut()
			go func() {
				for ctx.Err() == nil && !exists(roleFile(role, ".throttle")) {
					time.Sleep(100 * time.Millisecond)
				}
				cut()
			}()
			r = r.WithContext(ctx)
		}
		next.ServeHTTP(w, r)
	})
}
