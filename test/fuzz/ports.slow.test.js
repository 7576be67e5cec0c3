/** Damaged conversations with a real gateway. Its rules let nothing out but to this file's own site. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { afterAll, expect, test } from 'vitest';
import { associate, socks5, talk, useCluster } from '../gateway/socks-and-http.js';
import { basicAuth, dial, request, serve } from '../lab/index.js';
import { seeded } from '../lab/seeded.js';
import { damaging } from './damage.js';
import { SCALE, SEED } from './settings.js';

const RUNS = 150 * SCALE;
const AT_ONCE = 15;
const ANSWER =
  'HTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 200 OK\r\nRetry-After: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nSum: 1\r\n\r\n';
const LOGIN = { user: 'ann-session-a1-lifetime-5', password: 'secret' };

let answer = () => ANSWER;
const site = await serve(createServer((socket) => socket.once('data', () => socket.end(answer(), 'latin1'))));
const echo = createSocket('udp4').on('message', (message, { port, address }) => echo.send(message, port, address));
await once(echo.bind(0, '127.0.0.1'), 'listening');
afterAll(() => Promise.all([site.close(), echo.close()]));

const own = { ip: '127.0.0.1', port: [site.port, echo.address().port], to: 'direct' };
const world = useCluster(
  () => ({
    timeouts: { halfClosed: '1s' },
    // A rule for a name has addresses sniffed.
    routing: { default: 'reject', private: 'reject', sniff: 'match', rules: [{ domain: 'a.test', to: 'reject' }, own] },
  }),
  { env: { NODE_OPTIONS: '--max-old-space-size=160' } },
);

const text = (bytes) => Buffer.from(bytes).toString('latin1');
const at = `127.0.0.1:${site.port}`;
const port = [site.port >> 8, site.port & 255];
const head = (line, ...headers) =>
  [`${line} HTTP/1.1`, `Proxy-Authorization: ${basicAuth(LOGIN)}`, ...headers, '', ''].join('\r\n');
const FEEDBACK = '{"site": "https://a.test/", "status": 429, "retry_after": "Fri, 01 Jan 2100 00:00:00 GMT"}';
const feedback = (url, body) => head(`POST ${url}`, `Content-Length: ${body.length}`) + body;
const GET = head(`GET http://${at}/a?b=c`, 'Connection: keep-alive, x', 'X: y');
/** A ClientHello for site.test with ALPN. A real one differs each time, and a seed would not repeat its run. */
const HELLO_PARTS = [
  `16 0301 0051 01 00004d 0303 ${'ab'.repeat(32)} 00 0002 1301 0100 0022`,
  `0000 000e 000c 00 0009 ${Buffer.from('site.test').toString('hex')} 0010 0005 0003 02 6832 002b 0003 02 0304`,
];
const hello = text(Buffer.from(HELLO_PARTS.join('').replaceAll(' ', ''), 'hex'));
const sniffed = text([5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, ...port]);
const atDesk = text(socks5(LOGIN, { host: 'exitpool.internal', port: 80 }));

/** Each is given a way to spoil a part, and gives all that the client sends. */
const CONVERSATIONS = {
  SOCKS: [
    (spoil) => spoil(text(socks5(LOGIN, site))) + GET,
    (spoil) => spoil(text(socks5({}, { host: '0', port: 0 }, 3))),
    (spoil) => spoil(`${text([4, 1, ...port, 0, 0, 0, 1])}${LOGIN.user}\0${site.host}\0`) + GET,
  ],
  HTTP: [
    (spoil) => spoil(GET + GET),
    (spoil) => spoil(head(`CONNECT ${at}`)) + GET,
    (spoil) => spoil(head(`GET ws://${at}/`, 'Connection: Upgrade', 'Upgrade: websocket')),
    (spoil) => spoil(`${head(`PUT http://${at}/`, 'Connection: Upgrade', 'Upgrade: h2c', 'Content-Length: 2')}ab`),
    (spoil) =>
      spoil(
        `${head(`POST http://${at}/`, 'Expect: 100-continue', 'Transfer-Encoding: chunked')}1;a\r\nb\r\n0\r\nC: d\r\n\r\n`,
      ),
  ],
  'first bytes': [
    (spoil) => sniffed + spoil(hello),
    (spoil) => sniffed + spoil('GET / HTTP/1.1\r\nHost: b.test:80\r\n\r\n'),
  ],
  feedback: [
    (spoil) => feedback('http://exitpool.internal/feedback', spoil(FEEDBACK)),
    (spoil) => atDesk + spoil(feedback('/feedback', FEEDBACK) + head('GET /login')),
  ],
};

/** Sends it in pieces and half-closes. The gateway must end the connection. */
async function converse(pieces) {
  const socket = await dial(world.cluster.socks);
  const closed = new Promise((resolve) => socket.on('close', resolve).resume());
  for (const piece of pieces) await turn(socket.write(piece, 'latin1'));
  socket.end();
  await closed;
}

async function repeat(action) {
  for (let run = 0; run < RUNS; run += AT_ONCE) await Promise.all(Array.from({ length: AT_ONCE }, action));
  answer = () => ANSWER;
  expect((await request(world.cluster.http, `http://${at}/`)).text).toBe('ok');
}

function spoiling() {
  const tools = damaging(seeded(SEED));
  let count = 0;
  return { ...tools, spoil: (sample) => (++count % 10 === 0 ? tools.inflate(sample, 50_000) : tools.damage(sample)) };
}

const options = { timeout: 180_000 * SCALE };

test.each(Object.keys(CONVERSATIONS))('damaged %s ends only its own connection', options, async (name) => {
  const { pick, spoil, pieces } = spoiling();
  await repeat(() => converse(pieces(pick(CONVERSATIONS[name])(spoil))));
});

test("so does a site's damaged answer", options, async () => {
  const { pick, spoil } = spoiling();
  const sound = [ANSWER, 'HTTP/1.1 101 Go on\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\nab'];
  const answers = Array.from({ length: 2 * RUNS }, () => spoil(pick(sound)));
  answer = () => answers.pop() ?? ANSWER;
  await repeat(() => converse([pick(CONVERSATIONS.HTTP)((part) => part)]));
});

test('the feedback desk hangs up on a long queue of requests', async () => {
  const client = await talk(world, world.cluster.socks, atDesk, 'GET /login HTTP/1.1\r\n\r\n'.repeat(1000));
  await client.ended();
  expect(client.text.split('200 OK').length).toBeLessThan(1000);
});

test('damaged datagrams leave their association working', options, async () => {
  const { pick, spoil } = spoiling();
  const target = { host: '127.0.0.1', port: echo.address().port };
  const { socket, relay, send } = await associate(world, world.cluster.socks);
  const addresses = [
    [1, 127, 0, 0, 1],
    [3, 6, ...Buffer.from('a.test')],
    [4, ...Buffer.alloc(15), 1],
  ];
  const samples = addresses.map((address) => text([0, 0, 0, ...address, target.port >> 8, target.port & 255, 7]));
  const heard = new Set();
  socket.on('message', (message) => heard.add(message.toString('latin1', 10)));
  for (let run = 0; run < RUNS; run += AT_ONCE) {
    for (let each = 0; each < AT_ONCE; each++)
      socket.send(Buffer.from(spoil(pick(samples)), 'latin1'), relay.port, relay.host);
    await expect.poll(() => (send(target, `${run}`), heard.has(`${run}`)), { interval: 5, timeout: 30_000 }).toBe(true);
  }
});
