package handlers

import "github.com/cacherkit/cacherkit/restserver/internal/defaults"

// ReservedNames would shadow a route as the name of a namespace or an extension.
var ReservedNames = []string{defaults.Namespace, "object", "ns", "v1", "manage", "events", "healthz", "metrics", "openapi.yaml"}
