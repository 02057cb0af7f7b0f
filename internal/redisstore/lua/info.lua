local _, failure = probe()
if failure then return failure end

local late = redis.call('ZCOUNT', DEADLINES, '-inf', digits(now))
return {
  digits(redis.call('HLEN', ITEMS) - late), digits(redis.call('ZCARD', DEADLINES) - late), digits(redis.call('HLEN', DELIVERIES)),
  digits(counter('bytes') + counter('reservedBytes')), digits(counter('timeouts')), digits(counter('kickouts')),
  digits(redis.call('HLEN', FAILED)), digits(counter('dropped')), digits(late), digits(counter('failing')),
}
