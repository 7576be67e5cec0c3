/** What a native cluster makes of the upstreams that it is given. */
import { mkdir, symlink } from 'node:fs/promises';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { join } from 'node:path';
import dns from 'dns-packet';
import { expect, onTestFinished, test } from 'vitest';
import { programOnPath } from '../lab/binaries.js';
import { carrier, dial, serve, startCluster, startLab, udpExchange } from '../lab/index.js';

async function labWith(upstreams) {
  const lab = await startLab({ upstreams });
  onTestFinished(() => lab.close());
  return lab;
}

test('`dns` finds a server that only the DoH server knows, and TLS keeps its name', async () => {
  const lab = await labWith(['trojan']);
  const [{ host, port, secret }] = lab.upstreams;
  // The server's certificate holds this name alone, and the link has no `sni`.
  const name = 'upstream.lab.test';
  lab.origin.routes.set('/dns-query', (request, response) => {
    const query = new URL(request.url, 'https://doh').searchParams.get('dns');
    const { questions } = dns.decode(Buffer.from(query, 'base64url'));
    const answers = questions.filter((each) => each.name === name && each.type === 'A');
    response.end(dns.encode({ type: 'response', questions, answers: answers.map((a) => ({ ...a, data: host })) }));
  });
  const profile = {
    upstreams: [`trojan://${secret}@${name}:${port}`],
    dns: lab.origin.tlsUrl('/dns-query', '127.0.0.1'),
  };
  const cluster = await startCluster(lab, { profile });
  expect(await cluster.until(() => carrier(cluster.socks, lab.origin.url()))).toBe(1);
});

test('UDP goes only to exits that can carry it', async () => {
  const lab = await labWith(['vless']);
  const server = createServer().on('connect', async (_, client) => {
    const origin = await dial({ host: '127.0.0.1', port: lab.origin.ports.http });
    client.on('close', () => origin.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    client.pipe(origin).pipe(client);
  });
  const { host, port } = lab.own(await serve(server));
  const upstreams = [`http://${host}:${port}`, ...lab.links()];
  const cluster = await startCluster(lab, { exits: 2, profile: { upstreams } });
  const carriers = new Set();
  await cluster.until(async () => {
    const batch = await Promise.all([1, 2, 3, 4].map(() => carrier(cluster.socks, lab.origin.url())));
    batch.forEach((each) => carriers.add(each));
    // The HTTP proxy sends from 127.0.0.1, which the origin calls direct.
    return carriers.has(1) && carriers.has('direct');
  });
  for (let sent = 0; sent < 8; sent++)
    expect(String(await udpExchange(cluster.socks, lab.origin.udp, 'who'))).toBe('1');
});

test('a provider that answers only through an exit is fetched that way', async () => {
  const lab = await labWith(2);
  const [first, second] = lab.links();
  lab.origin.routes.set('/list', (request, response) => {
    if (request.socket.remoteAddress.startsWith('127.0.1.')) response.end(second);
    else request.socket.destroy();
  });
  const subscriptions = [{ url: lab.origin.url('/list', '127.0.0.1'), refresh: '1s' }];
  const cluster = await startCluster(lab, { exits: 1, profile: { upstreams: [first], subscriptions } });
  await cluster.until(async () => (await carrier(cluster.socks, lab.origin.url())) === 2);
  expect((await cluster.nodes()).map(({ name }) => name).sort()).toEqual(['up-1', 'up-2']);
});

test('a link that its panel varies keeps its exit, pin and ban, and its old address until that fails', async () => {
  const lab = await labWith(2);
  const [{ host, port }] = lab.upstreams;
  const sockets = [];
  const oldAddress = createTcpServer(async (client) => {
    sockets.push(client.on('error', () => {}));
    client
      .pipe(await dial({ host, port }))
      .on('error', () => client.destroy())
      .pipe(client);
  }).listen(port, '127.0.2.1');
  const shutOld = () => [oldAddress.close(), sockets.map((socket) => socket.destroy())];
  onTestFinished(shutOld);
  let [first, second] = lab.links().map((link) => link.replace(host, '127.0.2.1'));
  lab.origin.routes.set('/list', (_request, response) => response.end(`${first}\n${second}`));
  const profile = {
    upstreams: undefined,
    subscriptions: [lab.origin.url('/list', '127.0.0.1')],
    pools: { default: { exits: 1 } },
    health: { interval: '1s' },
  };
  const cluster = await startCluster(lab, { exits: 1, profile });
  for (const command of [
    ['pin', 'up-1'],
    ['ban', 'up-2'],
  ])
    expect((await cluster.cli(...command)).exitCode).toBe(0);
  const standing = async () => {
    const nodes = (await cluster.nodes()).filter(({ status }) => status === 'running');
    const { body } = await cluster.api('GET', '/api/upstreams');
    return {
      exits: nodes.map(({ id, pinned }) => ({ id, pinned })),
      upstreams: body.upstreams.map(({ id, status }) => ({ id, status })),
    };
  };
  const before = await standing();
  expect(before).toMatchObject({ exits: [{ pinned: true }], upstreams: [{}, { status: 'banned' }] });

  [first, second] = lab.links();
  await cluster.api('POST', '/api/subscriptions/refresh');
  expect(await standing()).toEqual(before);
  await cluster.stop();
  await cluster.start({ exits: 1 });
  expect(await standing()).toEqual(before);
  const opened = sockets.length;
  expect(await carrier(cluster.socks, lab.origin.url())).toBe(1);
  expect(sockets.length).toBeGreaterThan(opened);

  shutOld();
  await cluster.until(async () => (await carrier(cluster.socks, lab.origin.url())) === 1);
  await cluster.until(async () => (await standing()).exits[0].pinned);
  expect((await standing()).upstreams).toEqual(before.upstreams);
});

test('a bad link, and one that needs another core, are reported and the rest run', async () => {
  const lab = await labWith(1);
  const bin = join(lab.folder, 'bin');
  await mkdir(bin);
  for (const name of ['haproxy', 'v2ray', 'ps']) await symlink(programOnPath(name), join(bin, name));
  const [{ host, port }] = lab.upstreams;
  const id = '11111111-1111-4111-8111-111111111111';
  const reality = `vless://${id}@${host}:${port}?security=reality&sni=a.test&pbk=${'A'.repeat(43)}#modern`;
  const profile = {
    upstreams: [`trojan://hunter2@${host}:99999`, reality, ...lab.links()],
    install: { auto: false, folder: join(lab.folder, 'programs') },
  };
  const cluster = await startCluster(lab, { profile, env: { PATH: bin } });
  expect(await cluster.until(() => carrier(cluster.socks, lab.origin.url()))).toBe(1);
  expect((await cluster.nodes()).map(({ name }) => name)).toEqual(['up-1']);
  const log = await cluster.log();
  expect(log).toMatch(/profile\.yaml:\d+: .*port/);
  expect(log).toMatch(/modern is not used: .*REALITY.*xray/i);
  expect(log).not.toMatch(new RegExp(`hunter2|${id}`));
});
