import { once } from 'node:events';
import { get } from 'node:http';
import { get as getTls } from 'node:https';
import { createServer } from 'node:net';
import { buffer, json, text } from 'node:stream/consumers';
import { fetch as undiciFetch } from 'undici';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createDialer, inspectCore, parseLink } from '../../src/index.ts';
import { authority, coreBinary, freePort, ORIGIN_NAME, serve, startLab } from '../lab/index.js';

let lab, ca;
beforeAll(async () => {
  lab = await startLab({ upstreams: [{}, {}, 'shadowsocks'], faults: true });
  ({ ca } = await authority());
});
afterAll(() => lab.close());

async function dialerFor(source, options) {
  const dialer = await createDialer(source, { tls: { ca }, ...options });
  onTestFinished(() => dialer.close());
  return dialer;
}

const byFetch = async ({ dispatcher }, url, fetcher = fetch) =>
  (await (await fetcher(url, { dispatcher })).json()).carrier;
const answerOf = ({ agent }, url) =>
  new Promise((resolve, reject) =>
    (url.startsWith('https') ? getTls : get)(url, { agent }, resolve).on('error', reject),
  );
const byAgent = async (dialer, url) => (await json(await answerOf(dialer, url))).carrier;

async function echoed(dialer) {
  const socket = await dialer.connect(lab.origin.echo);
  socket.write('hello');
  expect(String(await once(socket, 'data'))).toBe('hello');
  return socket.destroy().upstream.name;
}

const KINDS = {
  'plain proxies': async () => (await lab.addCrowd(3)).proxies,
  'a core': async () => {
    onTestFinished(() => lab.upstreams.forEach(({ fault }) => fault.heal()));
    return lab.upstreams.map(({ link, name, fault }, index) => ({
      ...{ link, name, number: index + 1 },
      hang: () => fault.drop(),
      kill: () => fault.reset(),
    }));
  },
};

describe.each(Object.keys(KINDS))('through %s', (kind) => {
  const start = async (options) => {
    const servers = await KINDS[kind]();
    const links = servers.map(({ link }) => link);
    return { servers, dialer: await dialerFor(links, options) };
  };

  test('every client goes round the servers, in plain HTTP and in TLS', async () => {
    const { servers, dialer } = await start({ patienceMs: 20_000 });
    const clients = [byFetch, (...args) => byFetch(...args, undiciFetch), byAgent];
    for (const url of [lab.origin.url(), lab.origin.tlsUrl()])
      for (const client of clients) for (const { number } of servers) expect(await client(dialer, url)).toBe(number);
    for (const { name } of servers) expect(await echoed(dialer)).toBe(name);
  });

  test.each([
    ['a GET', (dialer) => byAgent(dialer, lab.origin.url()), 'number'],
    ['TLS', (dialer) => byFetch(dialer, lab.origin.tlsUrl()), 'number'],
    ['any bytes', echoed, 'name'],
  ])('%s steps past a hung server and a dead one', async (_, ask, key) => {
    const { servers, dialer } = await start({ patienceMs: 200 });
    servers[0].hang();
    await servers[1].kill();
    for (let count = 0; count < 3; count++) expect(await ask(dialer)).toBe(servers[2][key]);
  });

  test('a slow POST arrives once', async () => {
    const { dialer } = await start({ patienceMs: 20 });
    const url = lab.origin.url(`/count/${kind.length}?delay=300`);
    const response = await fetch(url, { method: 'POST', body: 'x', dispatcher: dialer.dispatcher });
    expect(await response.text()).toBe('1');
  });

  test('a large download is whole, and a site may speak first', async () => {
    const { dialer } = await start();
    expect((await buffer(await answerOf(dialer, lab.origin.tlsUrl('/bytes/5000000')))).length).toBe(5_000_000);
    const greeter = lab.own(await serve(createServer((socket) => socket.end('220 ready'))));
    expect(await text(await dialer.connect({ host: ORIGIN_NAME, port: greeter.port }))).toBe('220 ready');
  });

  test('a site that is down, or not trusted, is an error', async () => {
    const { dialer } = await start({ tls: undefined });
    await expect(byAgent(dialer, `https://${ORIGIN_NAME}:${await freePort()}/`)).rejects.toThrow(/cannot reach origin/);
    await expect(byAgent(dialer, lab.origin.tlsUrl())).rejects.toThrow(/certificate/);
  });

  test('with every server hung, it ends at the time limit, or on closing', async () => {
    const { servers, dialer } = await start({ patienceMs: 50, timeoutMs: 500 });
    for (const server of servers) server.hang();
    await expect(byAgent(dialer, lab.origin.tlsUrl())).rejects.toThrow(/no answer within 500 ms/);
    const waiting = expect(byAgent(dialer, lab.origin.url())).rejects.toThrow();
    await dialer.close();
    await waiting;
    await expect(dialer.connect(lab.origin.echo)).rejects.toThrow('the dialer is closed');
  });
});

test.each(['xray', 'sing-box'])('%s carries it, though it refuses one upstream of the list', async (name) => {
  const cores = [await inspectCore(name, await coreBinary(name))];
  const good = parseLink(lab.upstreams[2].link);
  const dialer = await dialerFor([{ ...good, method: '2022-blake3-aes-128-gcm', password: 'no key' }, good], { cores });
  expect(await byFetch(dialer, lab.origin.tlsUrl())).toBe(3);
});

test.each(['refusing', 'silent'])('a run of %s servers is not taken for a site that is down', async (kind) => {
  const dialer = await dialerFor([...(await lab.deadLinks(7, kind)), lab.links()[0]], { patienceMs: 200 });
  expect(await byFetch(dialer, lab.origin.tlsUrl())).toBe(1);
});

test('a server that has failed rests, and one alone is tried all the same', async () => {
  const { proxies } = await lab.addCrowd(2);
  const links = proxies.map(({ link }) => link);
  const [dialer, alone] = [await dialerFor(links, { patienceMs: 100 }), await dialerFor(links[0])];
  proxies[0].hang();
  for (let count = 0; count < 4; count++) await byFetch(dialer, lab.origin.url());
  expect(proxies[0].connections).toBe(1);
  await proxies[0].kill();
  await expect(echoed(alone)).rejects.toThrow(/ECONNREFUSED/);
  await proxies[0].heal();
  expect(await echoed(alone)).toBe(proxies[0].name);
});

test.each([
  ['socks', 'http'],
  ['http', 'socks'],
])('a %s proxy tells a wrong guess from a wrong password', async (protocol, guess) => {
  const [{ host, port, user, password }] = (await lab.addCrowd(1, { protocols: [protocol] })).proxies;
  const line = `${host}:${port}:${user}:${password}`;
  await expect(echoed(await dialerFor(line, { protocol: guess }))).rejects.toThrow(`protocol: '${protocol}'`);
  const error = await echoed(await dialerFor(`${line}x`, { protocol })).catch((thrown) => thrown);
  expect(error.message).toContain('rejected the credentials');
  expect(JSON.stringify([error.message, error, error.cause])).not.toContain(password);
});

test('bad input is refused with its cause', async () => {
  await expect(createDialer('192.0.2.7:80:bob')).rejects.toThrow(/line 1: .*three parts/);
  for (const path of ['vendor.txt', './lists/vendor', 'C:\\lists\\vendor.csv'])
    await expect(createDialer(path)).rejects.toThrow("takes a list's content, not its path");
  await expect(createDialer([])).rejects.toThrow('no usable upstream');
  await expect(createDialer(undefined)).rejects.toThrow('the source must be');
  await expect(createDialer(lab.links(), { cores: [] })).rejects.toThrow(/no core is available; put xray on PATH/);
  await expect(createDialer(lab.links(), { timeoutMs: -1 })).rejects.toThrow('timeoutMs must be');
  const dialer = await dialerFor([lab.links()[0], 'nonsense']);
  expect(dialer.problems).toEqual([expect.stringContaining('line 2')]);
  await expect(dialer.connect({ host: 'a.test\r\nX: y', port: 80 })).rejects.toThrow('host must be');
  await expect(dialer.connect({ host: 'a.test', port: 0 })).rejects.toThrow('port must be');
});
