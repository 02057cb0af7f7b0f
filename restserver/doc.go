// Package restserver serves named caches over HTTP. A [Server] is an
// [net/http.Handler] that works under any prefix; the cacherd command runs one.
//
// Three dialects are views of the same data: the object API under /object, the
// commands of RESTCache, and the routes of Smitty. Timeouts reach other programs
// through the event stream at /events and through signed webhooks, whose answer
// can renew the item. The server describes its routes at /openapi.yaml.
//
// An [Extension] adds a command, or overrides one, inside a transaction.
//
// The handler sets no timeouts for headers and bodies: that is for the
// [net/http.Server] around it.
package restserver
