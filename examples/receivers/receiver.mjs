// Receives cacherd's webhook, and says which worker has gone silent.
//
//   node receiver.mjs [PORT]
//   cacherd --webhook http://127.0.0.1:9000
//
// Give both the same CACHER_WEBHOOK_SECRET, and only signed calls are accepted.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

const secret = process.env.CACHER_WEBHOOK_SECRET?.trim();

// decide does the work, and returns the verdict. {} lets the item go, { keep } gives it more time for once,
// and { ttl } also makes that its TTL for later heartbeats.
function decide({ type, key, value, final }) {
  if (final) { // the key has been written or removed since, and a verdict would be ignored
    console.log(type === 'kickout' ? `${key} was evicted` : `${key} was late, but is back or has signed off`);
    return {};
  }
  const busyFor = typeof value?.busyUntil === 'number' ? value.busyUntil - Date.now() / 1000 : 0;
  if (busyFor > 0) {
    console.log(`${key} is busy, and gets more time`);
    return { keep: busyFor };
  }
  console.log(`${key} went silent`);
  return {};
}

// isSigned follows Standard Webhooks. It needs the body's own bytes, and refuses an old call.
function isSigned(headers, body) {
  const { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signatures = '' } = headers;
  const mac = createHmac('sha256', Buffer.from(secret.replace(/^whsec_/, ''), 'base64'));
  const want = Buffer.from('v1,' + mac.update(`${id}.${timestamp}.`).update(body).digest('base64'));
  return Math.abs(Date.now() / 1000 - timestamp) < 300 &&
    signatures.split(' ').map((s) => Buffer.from(s)).some((got) => got.length === want.length && timingSafeEqual(got, want));
}

// A call comes again if our answer was lost, and must then get the same one. A real receiver
// keeps these in its database, with the work that it did.
const verdicts = new Map(); // by webhook-id

const server = createServer(async (request, response) => {
  try {
    const body = await buffer(request);
    if (secret && !isSigned(request.headers, body)) {
      response.writeHead(401).end('the signature is missing, wrong or old');
      return;
    }
    const id = request.headers['webhook-id'];
    if (!verdicts.has(id)) verdicts.set(id, decide(JSON.parse(body)));
    if (verdicts.size > 100_000) verdicts.delete(verdicts.keys().next().value);
    response.writeHead(200, { 'Content-Type': 'application/json' }).end(JSON.stringify(verdicts.get(id)));
  } catch (error) {
    response.writeHead(500).end(String(error)); // cacherd logs this, and calls again
  }
});

server.listen(Number(process.argv[2] ?? 9000), '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port} for ${secret ? 'signed' : 'unsigned'} calls`);
});
