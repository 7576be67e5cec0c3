import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { Agent, createServer, request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import {
  basicAuth,
  CA_FILE,
  checksum,
  ORIGIN_NAME,
  request,
  seededChunks,
  serve,
  sha256,
  until,
} from '../lab/index.js';
import {
  DIRECT_RULE,
  expectEagerClientServed,
  proxyUrl,
  run,
  startSite,
  talk,
  useCluster,
  WAYS,
} from './socks-and-http.js';

const ANN = { user: 'ann', password: 'p@ss: wörd/#?' };
const BOB = { user: 'bob', password: 'bob-password' };
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok';
const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n';
const UPGRADE = ['Connection: Upgrade', 'Upgrade: echo'];
const PYTHON = '/usr/bin/python3';

const HASTY = { user: 'hasty', password: 'in-a-hurry' };
const world = useCluster(
  () => ({
    users: [
      ...[ANN, BOB].map(({ user, password }) => ({ name: user, password })),
      { name: HASTY.user, password: HASTY.password, level: 'hasty' },
    ],
    levels: { hasty: { halfClosed: '1s' } },
    pools: { default: { match: { name: 'up-1' } }, second: { match: { name: 'up-2' } } },
    routing: { rules: [DIRECT_RULE, { domain: 'second.test', to: 'second' }] },
  }),
  { upstreams: 2 },
);

const proxy = () => ({ ...world.cluster.http, ...ANN });
const curl = (...args) => run('curl', ['-sS', '--cacert', CA_FILE, '-x', proxyUrl(proxy()), ...args]);
const send = (...parts) => talk(world, proxy(), ...parts);
const head = (line, headers = [], login = ANN) =>
  [line.replace(/(?<!HTTP\/1\.0)$/, ' HTTP/1.1'), `Proxy-Authorization: ${basicAuth(login)}`, ...headers, '\r\n'].join(
    '\r\n',
  );
const asBytes = (text) => Buffer.from(text).toString('latin1');

async function fileOf(size) {
  const path = join(world.lab.folder, `upload-${size}`);
  await writeFile(path, seededChunks(size));
  return path;
}

// This comes first, while the gateway has yet to load its HTTP proxy.
test('a client that half-closes at once is answered', async () => {
  const client = await send(head(`GET ${world.lab.origin.url()}`));
  client.socket.end();
  await client.until(/"carrier":1/);
});

test('git and curl log in after the 407', async () => {
  const { origin } = world.lab;
  const refs = `${'a'.repeat(40)}\trefs/heads/main`;
  origin.routes.set('/repo.git/info/refs', (_, response) => response.end(`${refs}\n`));
  const env = { https_proxy: proxyUrl(proxy()), GIT_SSL_CAINFO: CA_FILE };
  expect((await run('git', ['ls-remote', origin.tlsUrl('/repo.git')], { env })).stdout).toBe(refs);
  for (const url of [origin.url(), origin.tlsUrl()])
    expect(JSON.parse((await curl('--proxy-anyauth', url)).stdout).carrier).toBe(1);
  await curl('--proxy-anyauth', '--data-binary', `@${await fileOf(200_000)}`, origin.url('/count/anyauth'));
  expect(origin.posts.get('anyauth')).toBe(1);
});

test("Python's requests.Session keeps its connection", async ({ skip }) => {
  const { failed } = await run(PYTHON, ['-c', 'import requests'], { reject: false });
  skip(failed && !process.env.CI, 'python3-requests is not installed');
  const script = `
import requests, sys
session = requests.Session()
for _ in range(40):
    answer = session.post(sys.argv[1], data='x')
print(answer.text, answer.raw._pool.num_connections)`;
  // It would send another password's letters as Latin-1.
  const env = { http_proxy: proxyUrl({ ...proxy(), ...BOB }) };
  expect((await run(PYTHON, ['-c', script, world.lab.origin.url('/count/python')], { env })).stdout).toBe('40 1');
});

describe.each(WAYS)('%s', (_, host) => {
  const url = (path) => world.lab.origin.url(path, host);
  const siteThat = async (answer) => {
    const site = await startSite(answer);
    return { ...site, url: `http://${host}:${site.port}/` };
  };
  const siteSaying = (text) => siteThat((visit) => visit.send(text));

  test("Node's keep-alive agent makes 40 requests on one connection", async () => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    world.toClose.push(() => agent.destroy());
    const headers = { 'proxy-authorization': basicAuth(ANN) };
    const sockets = new Set();
    for (let size = 0; size < 40; size++) {
      const options = { host: proxy().host, port: proxy().port, path: url(`/bytes/${size}`), agent, headers };
      const [response] = await once(httpRequest(options).end(), 'response');
      sockets.add(response.socket);
      expect(sha256(await response.toArray())).toBe(checksum(size));
    }
    expect(sockets.size).toBe(1);
  });

  test('curl uploads 2 MB after 100 Continue, and sees a 103', async () => {
    world.lab.origin.routes.set('/upload', async (upload, response) => {
      const hash = sha256(await upload.toArray());
      response.writeEarlyHints({ link: '</a.css>; rel=preload' });
      response.end(hash);
    });
    const { stdout } = await curl('-i', '--expect100-timeout', '60', '-T', await fileOf(2e6), url('/upload'));
    expect(stdout).toMatch(/^HTTP\/1.1 100 .*HTTP\/1.1 103 .*a\.css.*HTTP\/1.1 200 /s);
    expect(stdout).toContain(checksum(2e6));
  });

  test('a WebSocket works by a plain Upgrade', async () => {
    const server = createServer();
    new WebSocketServer({ server }).on('connection', (peer) =>
      peer.on('message', (data) => peer.send(data)).send('hi'),
    );
    const site = await serve(server);
    onTestFinished(site.close);
    const client = new WebSocket(`ws://${proxy().host}:${proxy().port}`, {
      headers: { 'proxy-authorization': basicAuth(ANN) },
      finishRequest: (outgoing) => Object.assign(outgoing, { path: `http://${host}:${site.port}/` }).end(),
    });
    expect(String((await once(client, 'message'))[0])).toBe('hi');
    client.send(Buffer.concat([...seededChunks(1e6)]));
    expect(sha256((await once(client, 'message'))[0])).toBe(checksum(1e6));
    client.close(1000);
    expect((await once(client, 'close'))[0]).toBe(1000);
  });

  test('no login reaches a site that declines an Upgrade', async () => {
    world.lab.origin.routes.set('/decline', async (declined, response) => {
      const size = Buffer.concat(await declined.toArray()).length;
      response.end(`${size} ${declined.headers['proxy-authorization']};`);
    });
    const twice = (...args) => curl('--http2', ...args, url('/decline'), url('/decline'));
    expect((await twice()).stdout).toBe('0 undefined;'.repeat(2));
    expect((await twice('--data-binary', `@${await fileOf(200_000)}`)).stdout).toBe('200000 undefined;'.repeat(2));

    const site = await siteSaying(OK);
    const client = await send(head(`GET ${site.url}`, UPGRADE), head(`GET ${site.url}`));
    await client.ended();
    expect(client.text).toMatch(/^HTTP\/1.1 200 .*Connection: close.*ok$/s);
    expect(site.visits.map(({ text }) => text).join()).not.toMatch(/proxy-/i);
  });

  test('a cancelled download ends at the origin', async () => {
    let isOver = false;
    world.lab.origin.routes.set('/endless', (_, response) => {
      const timer = setInterval(() => response.write(Buffer.alloc(10_000)), 5);
      response.on('close', () => clearInterval(timer)).on('close', () => (isOver = true));
    });
    const client = await send(head(`GET ${url('/endless')}`));
    await until(() => client.text.length > 50_000);
    client.socket.destroy();
    await until(() => isOver, { timeoutMs: 10_000 });
  });

  test('pipelined requests reach the site in order, and each counts for its own user', async () => {
    const seen = [];
    world.lab.origin.routes.set('/order', async ({ url: path }, response) => {
      const users = (await world.flows()).map(({ user }) => user);
      response.end(`<${seen.push([path, users])}>`);
    });
    const client = await send(
      head(`POST ${url('/order?1')}`, ['Content-Length: 1']) + 'x',
      head(`GET ${url('/order?2')}`, [], { user: 'ann', password: 'wrong' }),
      head(`DELETE ${url('/order?3')}`, [], BOB),
    );
    await client.until(/<1>HTTP\/1.1 407 .*<2>$/s);
    expect(seen).toEqual([
      ['/order?1', ['ann']],
      ['/order?3', ['bob']],
    ]);
  });

  test('heads, chunked bodies and trailers pass byte for byte', async () => {
    const odd = [asBytes('X-Name: Zoë 文'), 'X-Twice: 1', 'x-twice: 2', 'X-Empty: '].join('\r\n');
    const cookies = 'Set-Cookie: a=1\r\nSet-Cookie: b=2';
    const body = '3\r\nabc\r\n0\r\nX-Sum: 6\r\n\r\n';
    const site = await siteThat(async (visit) => {
      await visit.until(/X-Sum/);
      visit.send(`${CHUNKED}${odd}\r\n${cookies}\r\n\r\n`);
      await client.until(/b=2/);
      visit.send(body);
    });
    const path = `a/../%2f%zz//{x}|"y"?q=[1]&r=^\``;
    const hop = ['Connection: X-Hop', 'X-Hop: 1', 'Transfer-Encoding: chunked', 'Expect: 100-continue'];
    const client = await send(head(`POST ${site.url}${path}`, [odd, ...hop]), body);
    await client.until(/X-Sum/);
    for (const part of [odd, cookies, body]) expect(client.text).toContain(part);
    for (const part of [`POST /${path} HTTP/1.1`, odd, body]) expect(site.visits[0].text).toContain(part);
    expect(site.visits[0].text).not.toMatch(/X-Hop|Proxy-/i);
  });

  const download = asBytes('Content-Disposition: attachment; filename="résumé 文.pdf"');
  test.each([
    ['a file name in UTF-8', 'GET', `HTTP/1.1 200 OK\r\nContent-Length: 2\r\n${download}\r\n\r\nok`, download],
    ['more than its length', 'GET', `${OK}\r\n<!-- cached -->`, /^HTTP\/1.1 200 .*\r\nok$/s],
    ['a body after HEAD', 'HEAD', OK, /^HTTP\/1.1 200 .*Content-Length: 2.*\r\n\r\n$/s],
    ['a trailer announced after HEAD', 'HEAD', `${CHUNKED}Trailer: X-Sum\r\n\r\n`, /^HTTP\/1.1 200 /],
    ['a control character in a header', 'GET', 'HTTP/1.1 204 No\r\nX-Bad: \x01\r\n\r\n', /^HTTP\/1.1 204 /],
    ['one in the reason', 'GET', 'HTTP/1.1 204 N\x01\r\n\r\n', /^HTTP\/1.1 204 /],
    ['one in a trailer', 'GET', `${CHUNKED}\r\n2\r\nok\r\n0\r\nX-Bad: \x01\r\n\r\n`, /ok\r\n0\r\n\r\n$/],
    ['a status of 099', 'GET', 'HTTP/1.1 099 Odd\r\nContent-Length: 0\r\n\r\n', /^HTTP\/1.1 502 .*HTTP\n$/s],
    ['a switch unasked', 'GET', `HTTP/1.1 101 Go\r\n${UPGRADE.join('\r\n')}\r\n\r\n`, /^HTTP\/1.1 502 /],
    ['another protocol', 'GET', 'SSH-2.0-OpenSSH\r\n', /^HTTP\/1.1 502 .*not HTTP\n$/s],
  ])('an answer with %s leaves the connection usable', async (_, method, answer, expected) => {
    const client = await send(head(`${method} ${(await siteSaying(answer)).url}`));
    await client.until(expected);
    client.send(head(`GET ${url('/who')}`, ['Trailer: X-None']));
    await client.until(/"carrier"/);
  });

  test('an HTTP/1.0 client gets no chunks and no interim answer, also when it half-closes', async () => {
    const site = await siteSaying(`HTTP/1.1 103 Hints\r\n\r\n${CHUNKED}Trailer: X-Sum\r\n\r\n2\r\nok\r\n0\r\n\r\n`);
    const client = await send(head(`GET ${site.url} HTTP/1.0`));
    client.socket.end();
    expect(await client.ended()).toBe('closed');
    expect(client.text).toMatch(/^HTTP\/1.1 200 .*\r\n\r\nok$/s);
  });

  test('an answer that ends with its connection is whole, and one that is cut short does not look so', async () => {
    const fetchEnding = async (text, ...args) => {
      const site = await siteThat(({ socket }) => socket.end(text));
      return curl(...args, site.url).catch((error) => error);
    };
    const outcomes = await Promise.all([
      fetchEnding('HTTP/1.0 200 OK\r\n\r\nall of it'),
      fetchEnding('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf'),
      fetchEnding(`${CHUNKED}\r\n4\r\nhalf\r\n`),
      fetchEnding(`${CHUNKED}\r\n4\r\nhalf\r\n`, '--http1.0'),
      fetchEnding(`${CHUNKED}\r\n4\r\nhalf\r\n`, '--http2'),
    ]);
    expect(outcomes.map(({ failed, stdout }) => failed || stdout)).toEqual(['all of it', true, true, true, true]);
  });

  test('a site may answer before it has read an upload', async () => {
    const site = await siteThat(({ socket }) => socket.pause().write('HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n'));
    const upload = head(`PUT ${site.url}`, ['Content-Length: 30000000']);
    const client = await send(upload, Buffer.alloc(30e6), head(`GET ${url('/who')}`));
    await client.until(/^HTTP\/1.1 413 .*"carrier"/s);
  });

  test.each([
    ['an answer', 'HTTP/1.1 200 OK\r\n\r\n', 'x'.repeat(60_000)],
    ['a flood of interim answers', '', `HTTP/1.1 103 Hints\r\nLink: ${'x'.repeat(60_000)}\r\n\r\n`],
  ])('%s is not gathered for a client that does not read', async (_, start, piece) => {
    let sent = 0;
    const site = await siteThat(({ socket }) => {
      const pour = () => {
        while (sent < 150e6 && socket.write(piece)) sent += piece.length;
      };
      socket.on('drain', () => (sent += piece.length)).on('drain', pour);
      socket.write(start, pour);
    });
    const memory = async () => /RssAnon:\s*(\d+)/.exec(await readFile(`/proc/${world.pid}/status`, 'utf8'))[1] * 1024;
    const before = await memory();
    (await send(head(`GET ${site.url}`))).socket.pause();
    let last;
    await until(() => sent > 0 && last === (last = sent), { everyMs: 300 });
    expect((await memory()) - before).toBeLessThan(80e6);
  });

  test('a large download reaches a slow reader intact', async () => {
    const path = join(world.lab.folder, 'download');
    await curl('--limit-rate', '40M', '-o', path, url('/bytes/30000000'));
    expect(sha256(await readFile(path))).toBe(checksum(30e6));
  });

  test('what is sent along with a CONNECT or an Upgrade arrives, and so does a half-close', async () => {
    await expectEagerClientServed(world, proxy(), host, ({ port }) => head(`CONNECT ${host}:${port}`));
    const site = await siteSaying(`HTTP/1.1 101 Go\r\n${UPGRADE.join('\r\n')}\r\n\r\nhello`);
    await (await send(head(`GET ${site.url}`, UPGRADE), 'early')).until(/^HTTP\/1.1 101 .*\r\nhello$/s);
    await site.visits[0].until(/\r\n\r\nearly$/);
    site.visits[0].socket.end();
  });

  test('a client may leave at any stage', async () => {
    const [silent, slow] = [await siteThat(), await siteSaying(`${CHUNKED}\r\n1\r\nx\r\n`)];
    const switching = await siteSaying(`HTTP/1.1 101 Go\r\n${UPGRADE.join('\r\n')}\r\n\r\n`);
    const stages = [
      [silent, head(`GET ${silent.url}`).repeat(3)],
      [silent, `${head(`PUT ${silent.url}`, ['Content-Length: 9'])}half`],
      [silent, head(`GET ${silent.url}`, UPGRADE)],
      [silent, `${head(`PUT ${silent.url}`, [...UPGRADE, 'Content-Length: 9'])}half`],
      [silent, `${head(`CONNECT ${host}:${silent.port}`)}x`],
      [slow, head(`GET ${slow.url}`)],
      [slow, head(`GET ${slow.url}`, UPGRADE)],
      [switching, head(`GET ${switching.url}`, UPGRADE)],
    ];
    for (const [{ visits }, text] of stages) {
      const { length } = visits;
      const client = await send(text);
      await until(() => visits.length > length, { everyMs: 5 });
      client.socket.resetAndDestroy();
    }
    // A reset right behind the bytes can read as a half-close, which holds the connection for the level's limit.
    for (const text of stages.map(([, asAnn]) => asAnn.replaceAll(basicAuth(ANN), basicAuth(HASTY))))
      for (const length of [3, text.length - 6, text.length])
        (await send(text.slice(0, length))).socket.resetAndDestroy();
  });
});

test('a site hears when the client of a quiet event stream closes', async () => {
  const site = await startSite((visit) => {
    visit.send(`${CHUNKED}Content-Type: text/event-stream\r\n\r\n`);
    visit.socket.on('end', () => visit.socket.end());
  });
  const client = await send(head(`GET http://127.0.0.1:${site.port}/`));
  await client.until(/event-stream/);
  site.visits[0].send('9\r\ndata: 1\n\n\r\n');
  await client.until(/data: 1/);
  client.socket.destroy();
  await site.visits[0].ended();
});

test("curl's query may have UTF-8 in it", async () => {
  world.lab.origin.routes.set('/search', ({ url }, response) => response.end(url));
  expect(decodeURI((await curl(world.lab.origin.url('/search?q=é文'))).stdout)).toBe('/search?q=é文');
});

test('an IPv6 literal is dialled', async ({ skip }) => {
  const site = await startSite((visit) => visit.socket.end(OK), { host: '::1' }).catch(() => skip('there is no IPv6'));
  for (const args of [[], ['--proxytunnel']])
    expect((await curl(...args, `http://[::1]:${site.port}/`)).stdout).toBe('ok');
  expect(site.visits[0].text).toContain(`Host: [::1]:${site.port}\r\n`);
});

test('a reply to HEAD is no stall', async () => {
  const { origin } = world.lab;
  const reports = await talk(world, world.plan.reports);
  expect((await request(proxy(), origin.url('/bytes/1000'), { method: 'HEAD' })).status).toBe(200);
  const line = 'HEAD /bytes/1000 HTTP/1.1\r\nHost: origin\r\n\r\n';
  const eager = await send(head(`CONNECT ${ORIGIN_NAME}:${origin.ports.http}`), line);
  const late = await send(head(`CONNECT ${ORIGIN_NAME}:${origin.ports.http}`));
  await until(async () => (await world.flows()).filter(({ exit }) => exit).length === 2);
  late.send(line);
  for (const client of [eager, late]) await client.until(/content-length: 1000/);

  // A real stall that begins later, on another exit, shows that the gateway has looked.
  const site = await startSite((visit) => visit.send(OK.slice(0, -1)));
  await send(head(`GET http://second.test:${site.port}/`));
  const [first, second] = ['default', 'second'].map((name) => world.plan.pools.find((pool) => pool.name === name));
  const stallOf = ({ exits }) => new RegExp(`"exit":"${exits[0].id}"[^}]*"stalled":[1-9]`);
  await reports.until(stallOf(second));
  expect(reports.text).not.toMatch(stallOf(first));
});

test.each([
  ['a path for a URL', head('GET /'), 400],
  ['an https:// URL', head('GET https://a.test/'), 400],
  ['port 0', head('GET http://a.test:0/'), 400],
  ['a port that is too high', head('CONNECT a.test:65536'), 400],
  ['no host', head('CONNECT :443'), 400],
  ['two lengths', head('POST http://a.test/', ['Content-Length: 1', 'Transfer-Encoding: chunked']), 400],
  ['a TLS handshake', '\x16\x03\x01\x02\x00\x01', 400],
  ['too many headers', head('GET http://a.test/', Array(1001).fill('a: b')), 431],
  ['too long a head', head('GET http://a.test/', [`Cookie: ${'x'.repeat(70_000)}`]), 431],
])('%s is refused', async (_, text, status) => {
  await (await send(text)).until(new RegExp(`^HTTP/1.1 ${status} `));
});

test('a client cannot queue requests without end', async () => {
  const site = await startSite();
  await (await send(head(`GET http://127.0.0.1:${site.port}/`).repeat(1000))).ended();
});

test('a long header does not hold the gateway up', async () => {
  const headers = { connection: `close${' '.repeat(60_000)}x` };
  expect((await request(proxy(), world.lab.origin.url('/who', '127.0.0.1'), { headers })).totalMs).toBeLessThan(1000);
});
