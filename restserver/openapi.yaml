openapi: 3.0.3
info:
  title: cacherd
  version: '1'
  description: >-
    A TTL cache with timeout hooks. The object API, the commands and the Smitty routes are views of the same data.
    A key is the rest of the path, percent-decoded once. Any route may answer 401 (token), 403 (cross-site, or Host), 405 (with
    Allow) and 503 (with Retry-After); one that changes anything also 507, while the journal's disk is full; one that is
    forwarded to a node also 502 and 504. Every route that takes GET,
    but for the commands and the event stream, takes HEAD. A route without a key may end in a slash, and its parameters
    may be in any letter case, with or without separators. An error's stable code is in the header Cacher-Error.
  license: {name: MIT}
security: [{}, bearer: [], basic: []]
paths:
  /object/{key}:
    parameters:
      - $ref: '#/components/parameters/key'
    get: &getObject
      summary: Read a value
      parameters:
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      responses:
        '200': {$ref: '#/components/responses/Value'}
        '304': {$ref: '#/components/responses/Described'}
        '404': {$ref: '#/components/responses/Problem'}
        '412': {$ref: '#/components/responses/Problem'}
        '414': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
    head: &headObject
      summary: Read a value's headers
      parameters:
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      responses:
        '200': {$ref: '#/components/responses/Described'}
        '304': {$ref: '#/components/responses/Described'}
        '404': {$ref: '#/components/responses/Empty'}
        default: {$ref: '#/components/responses/Empty'}
    put: &putObject
      summary: Store a value
      parameters:
        - $ref: '#/components/parameters/keepDeadline'
        - $ref: '#/components/parameters/ttl'
        - $ref: '#/components/parameters/onTimeout'
        - $ref: '#/components/parameters/onKickout'
        - $ref: '#/components/parameters/ifVersion'
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      requestBody: {$ref: '#/components/requestBodies/Value'}
      responses:
        '200': {$ref: '#/components/responses/Described'}
        '400': {$ref: '#/components/responses/Problem'}
        '412': {$ref: '#/components/responses/Problem'}
        '413': {$ref: '#/components/responses/Problem'}
        '414': {$ref: '#/components/responses/Problem'}
        '507': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
    post: *putObject
    patch: &touchObject
      summary: Restart the TTL
      parameters:
        - $ref: '#/components/parameters/ttl'
        - $ref: '#/components/parameters/onTimeout'
        - $ref: '#/components/parameters/onKickout'
        - $ref: '#/components/parameters/ifVersion'
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      requestBody: {$ref: '#/components/requestBodies/Touch'}
      responses:
        '200': {$ref: '#/components/responses/Described'}
        '400': {$ref: '#/components/responses/Problem'}
        '404': {$ref: '#/components/responses/Problem'}
        '412': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
    delete: &deleteObject
      summary: Remove a value, and with pop return it
      parameters:
        - $ref: '#/components/parameters/pop'
        - $ref: '#/components/parameters/ifVersion'
        - $ref: '#/components/parameters/ifMatch'
        - $ref: '#/components/parameters/ifNoneMatch'
      responses:
        '200': {$ref: '#/components/responses/Value'}
        '404': {$ref: '#/components/responses/Problem'}
        '412': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /ns/{namespace}/object/{key}:
    parameters:
      - $ref: '#/components/parameters/namespace'
      - $ref: '#/components/parameters/key'
    get: *getObject
    head: *headObject
    put: *putObject
    post: *putObject
    patch: *touchObject
    delete: *deleteObject
  /events:
    get: &events
      summary: Follow timeouts, kickouts and failed hooks
      parameters:
        - $ref: '#/components/parameters/type'
        - $ref: '#/components/parameters/prefix'
        - $ref: '#/components/parameters/lastEventID'
        - $ref: '#/components/parameters/lastEventIDInQuery'
        - {name: recent, in: query, description: 'Without a last event ID, start this many events back.', schema: {type: integer, minimum: 0, maximum: 1000}}
        - {name: with_time, in: query, description: Add to each event when it happened., schema: {type: boolean}}
      responses:
        '200': {$ref: '#/components/responses/Events'}
        '400': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /ns/{namespace}/events:
    parameters:
      - $ref: '#/components/parameters/namespace'
    get: *events
  /{command}:
    parameters:
      - $ref: '#/components/parameters/command'
    get: &getCommand
      summary: Run a command with the arguments in the query
      parameters:
        - $ref: '#/components/parameters/arguments'
      responses:
        '200': {$ref: '#/components/responses/Envelope'}
        '400': {$ref: '#/components/responses/Envelope'}
        '404': {$ref: '#/components/responses/Envelope'}
        default: {$ref: '#/components/responses/Envelope'}
    post: &postCommand
      summary: Run a command with the arguments in the query, then the body
      parameters:
        - $ref: '#/components/parameters/arguments'
      requestBody: {$ref: '#/components/requestBodies/Arguments'}
      responses:
        '200': {$ref: '#/components/responses/Envelope'}
        '400': {$ref: '#/components/responses/Envelope'}
        '404': {$ref: '#/components/responses/Envelope'}
        '413': {$ref: '#/components/responses/Envelope'}
        '415': {$ref: '#/components/responses/Envelope'}
        default: {$ref: '#/components/responses/Envelope'}
    put: *postCommand
    delete: *getCommand
  /ns/{namespace}/{command}:
    parameters:
      - $ref: '#/components/parameters/namespace'
      - $ref: '#/components/parameters/command'
    get: *getCommand
    post: *postCommand
    put: *postCommand
    delete: *getCommand
  /{namespace}/{key}:
    parameters:
      - $ref: '#/components/parameters/namespace'
      - $ref: '#/components/parameters/key'
    get: &smittyGet
      summary: Read an item, as in Smitty
      responses:
        '200': {$ref: '#/components/responses/SmittyItem'}
        '404': {$ref: '#/components/responses/Text'}
        '406': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Text'}
    post: &smittyAdd
      summary: Create an item
      parameters:
        - $ref: '#/components/parameters/onTimeout'
        - $ref: '#/components/parameters/onKickout'
      requestBody: {$ref: '#/components/requestBodies/Smitty'}
      responses:
        '200': {$ref: '#/components/responses/SmittyCreated'}
        '400': {$ref: '#/components/responses/Text'}
        '404': {$ref: '#/components/responses/Text'}
        '507': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Text'}
    put: &smittySet
      summary: Update an item; without expire its deadline stays
      parameters:
        - $ref: '#/components/parameters/ifVersion'
        - $ref: '#/components/parameters/onTimeout'
        - $ref: '#/components/parameters/onKickout'
      requestBody: {$ref: '#/components/requestBodies/Smitty'}
      responses:
        '200': {$ref: '#/components/responses/SmittyUpdated'}
        '400': {$ref: '#/components/responses/Text'}
        '404': {$ref: '#/components/responses/Text'}
        '507': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Text'}
    delete: &smittyRemove
      summary: Remove an item
      parameters:
        - $ref: '#/components/parameters/ifVersion'
      responses:
        '200': {$ref: '#/components/responses/SmittyRemoved'}
        '404': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Text'}
  /v1/{namespace}/{key}:
    parameters:
      - $ref: '#/components/parameters/namespace'
      - $ref: '#/components/parameters/key'
    get: *smittyGet
    post: *smittyAdd
    put: *smittySet
    delete: *smittyRemove
  /manage/{namespace}/info:
    parameters:
      - $ref: '#/components/parameters/namespace'
    get: &info
      summary: Count a namespace's items
      responses:
        '200': {$ref: '#/components/responses/Info'}
        '404': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Text'}
  /v1/manage/{namespace}/info:
    parameters:
      - $ref: '#/components/parameters/namespace'
    get: *info
  /manage/{namespace}/flush:
    parameters:
      - $ref: '#/components/parameters/namespace'
    post: &flush
      summary: Empty a namespace
      responses:
        '200': {$ref: '#/components/responses/Done'}
        '403': {$ref: '#/components/responses/Text'}
        '404': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Text'}
  /v1/manage/{namespace}/flush:
    parameters:
      - $ref: '#/components/parameters/namespace'
    post: *flush
  /manage/{namespace}/deliveries:
    parameters:
      - $ref: '#/components/parameters/namespace'
    get:
      summary: List a page of the webhook deliveries
      parameters:
        - {name: state, in: query, schema: {type: string, enum: [pending, failed], default: pending}}
        - {name: base64, in: query, description: 'Every value comes as valueBase64, byte for byte.', schema: {type: boolean}}
        - $ref: '#/components/parameters/hook'
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/cursor'
      responses:
        '200': {$ref: '#/components/responses/Deliveries'}
        '400': {$ref: '#/components/responses/Problem'}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /manage/{namespace}/deliveries/totals:
    parameters:
      - $ref: '#/components/parameters/namespace'
    get:
      summary: Count the deliveries by webhook
      responses:
        '200': {$ref: '#/components/responses/Totals'}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /manage/{namespace}/deliveries/retry:
    parameters:
      - $ref: '#/components/parameters/namespace'
    post:
      summary: Retry every failed delivery
      parameters:
        - $ref: '#/components/parameters/hook'
      responses:
        '200': {$ref: '#/components/responses/Retried'}
        '400': {$ref: '#/components/responses/Problem'}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /manage/{namespace}/deliveries/{id}:
    parameters:
      - $ref: '#/components/parameters/namespace'
      - $ref: '#/components/parameters/deliveryID'
    delete:
      summary: Forget a delivery
      responses:
        '200': {$ref: '#/components/responses/Done'}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /manage/{namespace}/deliveries/{id}/retry:
    parameters:
      - $ref: '#/components/parameters/namespace'
      - $ref: '#/components/parameters/deliveryID'
    post:
      summary: Make a delivery due now
      responses:
        '200': {$ref: '#/components/responses/Done'}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /manage/{namespace}/objects:
    parameters:
      - $ref: '#/components/parameters/namespace'
    get:
      summary: List a page of the items; it needs the console or the keys command
      parameters:
        - $ref: '#/components/parameters/prefix'
        - $ref: '#/components/parameters/limit'
        - $ref: '#/components/parameters/cursor'
        - {name: order, in: query, description: 'Due first, and at the end those that never fall due.', schema: {type: string, enum: [deadline]}}
        - {name: key, in: query, description: Only this key. It cannot go with prefix or cursor., schema: {type: string}}
        - {name: preview, in: query, description: Add the start of each value., schema: {type: boolean}}
      responses:
        '200': {$ref: '#/components/responses/Objects'}
        '400': {$ref: '#/components/responses/Problem'}
        '403': {$ref: '#/components/responses/Problem'}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
  /manage/console: &console
    get:
      summary: Read a file of the console
      responses:
        '200': {description: The file., content: {'text/*': {}}}
        '404': {$ref: '#/components/responses/Problem'}
        default: {$ref: '#/components/responses/Problem'}
      security: []
  /manage/console.css: *console
  /manage/console.js: *console
  /manage/console-actions.js: *console
  /manage/console-api.js: *console
  /manage/console-deliveries.js: *console
  /manage/console-dom.js: *console
  /manage/console-edit.js: *console
  /manage/console-events.js: *console
  /manage/console-values.js: *console
  /manage/console-view.js: *console
  /manage/namespaces:
    get: &namespaces
      summary: List the namespaces
      responses:
        '200': {$ref: '#/components/responses/Namespaces'}
        default: {$ref: '#/components/responses/Text'}
  /v1/manage/namespaces:
    get: *namespaces
  /healthz:
    get:
      summary: Check that the process serves
      responses:
        '200': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Problem'}
      security: []
  /metrics:
    get:
      summary: Read the Prometheus metrics
      responses:
        '200': {$ref: '#/components/responses/Text'}
        default: {$ref: '#/components/responses/Problem'}
  /openapi.yaml:
    get:
      summary: Read this description
      responses:
        '200': {$ref: '#/components/responses/YAML'}
        default: {$ref: '#/components/responses/Problem'}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: The token is the password.}
  parameters:
    key: {name: key, in: path, required: true, schema: {type: string}}
    namespace: {name: namespace, in: path, required: true, schema: {type: string}}
    command:
      name: command
      in: path
      required: true
      description: >-
        In any letter case: ping, set, get, del, incr, decr, expire, unexpire, random, keys, stats, backup, restore,
        dump, flush, or an extension.
      schema: {type: string}
    arguments:
      name: arguments
      in: query
      description: Ordered key or key=value pairs.
      schema: {type: object, additionalProperties: {type: string}}
    ttl: {name: ttl, in: query, description: 'Seconds, or a duration such as 250ms or 1d. 0 is forever.', schema: {type: string}}
    keepDeadline: {name: keep_deadline, in: query, description: A live item keeps its deadline., schema: {type: boolean}}
    pop: {name: pop, in: query, schema: {type: boolean}}
    onTimeout: {name: on_timeout, in: query, description: The name of a configured webhook., schema: {type: string}}
    onKickout: {name: on_kickout, in: query, description: The name of a configured webhook., schema: {type: string}}
    ifMatch: {name: If-Match, in: header, schema: {type: string}}
    ifNoneMatch: {name: If-None-Match, in: header, schema: {type: string}}
    type: {name: type, in: query, description: 'Comma-separated: timeout, kickout, hook_failed.', schema: {type: string}}
    prefix: {name: prefix, in: query, description: Only keys that start with it., schema: {type: string}}
    lastEventID: {name: Last-Event-ID, in: header, schema: {type: string}}
    lastEventIDInQuery: {name: last_event_id, in: query, description: For a request without the header., schema: {type: string}}
    ifVersion: {name: if_version, in: query, description: Only if the item has this Cacher-Version., schema: {type: integer, format: int64}}
    limit: {name: limit, in: query, description: 'At most 1,000 are given.', schema: {type: integer, minimum: 1, default: 100}}
    cursor: {name: cursor, in: query, description: The next of the page before., schema: {type: string}}
    hook: {name: hook, in: query, description: Only the deliveries of this webhook., schema: {type: string}}
    deliveryID: {name: id, in: path, required: true, description: The webhook-id., schema: {type: string}}
  headers:
    ETag: {schema: {type: string}}
    Version: {description: Higher for each new value., schema: {type: integer, format: int64}}
    TTL: {description: Seconds left rounded down but at least 0.001. Absent if the item never expires., schema: {type: number}}
    Hook: {description: 'The name of a webhook of the item itself, percent-encoded. Absent if it has none.', schema: {type: string}}
  requestBodies:
    Value:
      content:
        '*/*': {}
    Touch:
      description: ttl, on_timeout, on_kickout or if_version, where the query lacks them. Other fields are ignored.
      content:
        application/json: {schema: {type: object}}
        application/x-www-form-urlencoded: {schema: {type: object, additionalProperties: {type: string}}}
    Arguments:
      content:
        application/json: {schema: {type: object}}
        application/x-www-form-urlencoded: {schema: {type: object, additionalProperties: {type: string}}}
    Smitty:
      required: true
      content:
        application/json: {schema: {$ref: '#/components/schemas/SmittyWrite'}}
        application/x-www-form-urlencoded: {schema: {$ref: '#/components/schemas/SmittyWrite'}}
  schemas:
    Any: {nullable: true, description: 'A JSON value as it is, or other UTF-8 as a string.'}
    Millis: {type: integer, format: int64, description: 'Milliseconds since 1970, or -1 for never.'}
    SmittyWrite:
      type: object
      required: [value]
      properties:
        value: {$ref: '#/components/schemas/Any'}
        expire: {description: 'Seconds, as a number or a string. 0 or less is as if absent.'}
        expiration: {description: The same as expire.}
    Event:
      description: The data of an event, and with final the body of a webhook. A gap has only type and namespace.
      type: object
      additionalProperties: false
      required: [type, namespace]
      properties:
        type: {type: string, enum: [timeout, kickout, hook_failed, gap]}
        namespace: {type: string}
        key: {type: string}
        keyBase64: {type: string, format: byte}
        value: {$ref: '#/components/schemas/Any'}
        valueBase64: {type: string, format: byte}
        contentType: {type: string}
        deadline: {type: string, format: date-time, nullable: true}
        time: {type: string, format: date-time, nullable: true, description: Only if asked for. Null for an event from before a restart of the memory store.}
        final: {type: boolean}
        hook: {type: string}
        error: {type: string}
  responses:
    Empty: {description: No body.}
    Described:
      description: No body.
      headers: &described
        ETag: {$ref: '#/components/headers/ETag'}
        Cacher-TTL: {$ref: '#/components/headers/TTL'}
        Cacher-Version: {$ref: '#/components/headers/Version'}
        Cacher-On-Timeout: {$ref: '#/components/headers/Hook'}
        Cacher-On-Kickout: {$ref: '#/components/headers/Hook'}
    Value:
      description: The stored bytes, with their content type.
      headers: *described
      content:
        '*/*': {}
    Events:
      description: Server-sent events, whose data is an Event.
      content:
        text/event-stream: {schema: {type: string}}
    Text:
      description: Plain text; for an error, its cause.
      content:
        text/plain: {schema: {type: string}}
    YAML:
      description: This document.
      content:
        application/yaml: {schema: {type: object}}
    Problem:
      description: The cause, per RFC 9457.
      content:
        application/problem+json:
          schema:
            type: object
            additionalProperties: false
            required: [title, status, detail]
            properties:
              title: {type: string}
              status: {type: integer}
              detail: {type: string}
    Envelope:
      description: A key that fails adds an error with its position, and nothing to the response.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [errors, response]
            properties:
              errors:
                type: array
                items:
                  type: object
                  required: [message, index]
                  properties:
                    message: {type: string}
                    index: {type: integer}
                    code: {type: string, description: Only if the request has the header Cacher-Error-Codes.}
              response: {type: array, items: {$ref: '#/components/schemas/Any'}}
    SmittyItem:
      description: The item.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [key, value, lastUsed, expire]
            properties:
              key: {type: string}
              value: {$ref: '#/components/schemas/Any'}
              lastUsed: {$ref: '#/components/schemas/Millis'}
              expire: {$ref: '#/components/schemas/Millis'}
    SmittyCreated:
      description: The new item.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [key, value, created]
            properties:
              key: {type: string}
              value: {$ref: '#/components/schemas/Any'}
              created: {type: boolean, enum: [true]}
    SmittyUpdated:
      description: The item as it is now.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [key, value, lastUsed]
            properties:
              key: {type: string}
              value: {$ref: '#/components/schemas/Any'}
              lastUsed:
                type: object
                required: [lastUsed, expire]
                properties:
                  lastUsed: {$ref: '#/components/schemas/Millis'}
                  expire: {$ref: '#/components/schemas/Millis'}
    SmittyRemoved:
      description: The item is gone.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [key, removed]
            properties:
              key: {type: string}
              removed: {type: boolean, enum: [true]}
    Info:
      description: Capacity 0 is unlimited. expiredSet counts the items with a deadline.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [size, capacity, expiredSet]
            properties:
              size: {type: integer}
              capacity: {type: integer}
              expiredSet: {type: integer}
    Done:
      description: It is done.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [done]
            properties:
              done: {type: boolean, enum: [true]}
    Objects:
      description: In no order unless one is asked for. Any page may be short or empty, and next is empty on the last.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [objects, next, now]
            properties:
              next: {type: string}
              now: {type: string, format: date-time, description: By the store's clock.}
              onTimeout: {type: string, description: The namespace's hook for all its items. @go is the callback of a Go program.}
              onKickout: {type: string, description: The namespace's hook for all its items.}
              objects:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [deadline, bytes, contentType, version]
                  properties:
                    key: {type: string}
                    keyBase64: {type: string, format: byte}
                    deadline: {type: string, format: date-time, nullable: true}
                    bytes: {type: integer, description: Of the value.}
                    contentType: {type: string}
                    version: {type: integer, format: int64}
                    onTimeout: {type: string, description: The item's own hook.}
                    onKickout: {type: string, description: The item's own hook.}
                    preview: {type: string, description: 'The first 256 bytes, with U+FFFD for what is not UTF-8.'}
    Deliveries:
      description: Each is its webhook's body, with how it stands. next is empty on the last page.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [deliveries, next]
            properties:
              next: {type: string}
              deliveries:
                type: array
                items:
                  type: object
                  required: [id, hook, state, attempts, error, type, final]
                  properties:
                    id: {type: string}
                    hook: {type: string}
                    state: {type: string, enum: [pending, failed]}
                    attempts: {type: integer}
                    error: {type: string, description: 'Of the last attempt, with the start of any answer.'}
                    type: {type: string, enum: [timeout, kickout]}
                    final: {type: boolean}
                    key: {type: string}
                    value: {$ref: '#/components/schemas/Any'}
    Totals:
      description: Each webhook that has deliveries, by name.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [totals]
            properties:
              totals:
                type: array
                items:
                  type: object
                  additionalProperties: false
                  required: [hook, pending, failed]
                  properties:
                    hook: {type: string}
                    pending: {type: integer}
                    failed: {type: integer}
    Retried:
      description: How many there were.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [retried]
            properties:
              retried: {type: integer}
    Namespaces:
      description: The names, and the one that a shell should start in.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [namespaces, initial]
            properties:
              namespaces: {type: array, items: {type: string}}
              initial: {type: string}
