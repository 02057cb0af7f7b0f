local late = redis.call('ZCOUNT', DEADLINES, '-inf', digits(now))
return {
  digits(redis.call('HLEN', ITEMS) - late), digits(redis.call('ZCARD', DEADLINES) - late), digits(redis.call('HLEN', DELIVERIES)),
  digits(counter('bytes')), digits(counter('timeouts')), digits(counter('kickouts')),
}
