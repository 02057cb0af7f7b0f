package wire

const (
	// ErrorHeader carries the code of a request that failed.
	ErrorHeader = "Cacher-Error"
	// CodesHeader asks for a code in each error of a command's envelope, which
	// RESTCache's clients do not expect.
	CodesHeader = "Cacher-Error-Codes"
)

// The codes of errors. They are kept for good, whatever becomes of the messages.
const (
	CodeNotFound     = "not_found"
	CodeNoNamespace  = "no_namespace"
	CodeFull         = "full"
	CodePrecondition = "precondition"
	CodeTooLarge     = "too_large"
	CodeUnauthorized = "unauthorized"
	CodeDisabled     = "disabled"
	CodeNotInteger   = "not_integer"
	CodeUnavailable  = "unavailable"
	CodeBacklog      = "backlog"
	CodeOther        = "other"
)
