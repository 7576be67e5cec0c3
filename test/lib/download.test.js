import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { createServer as createTcpServer } from 'node:net';
import { Duplex } from 'node:stream';
import { queryObjects } from 'node:v8';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import dns from 'dns-packet';
import { Agent } from 'undici';
import { describe, expect, it, onTestFinished } from 'vitest';
import { resolveOverHttps } from '../../src/lib/net/doh.ts';
import { download } from '../../src/lib/net/download.ts';
import { environmentRoute } from '../../src/lib/net/route.ts';
import { connectByName } from '../../src/lib/net/connect.ts';
import { authority, issueCertificate } from '../lab/certificates.js';
import { selfSigned, webServer } from './web-server.js';

const get = (url, options) =>
  download(url, { route: { via: 'direct' }, timeoutMs: 10_000, maxBytes: 1000, ...options });
const redirectTo = (location) => webServer((_request, response) => response.writeHead(302, { location }).end());
const tunnelTo = (endpoint) => () =>
  connectByName(endpoint).then((socket) => Duplex.from({ readable: socket, writable: socket }));
const hello = () => webServer((_request, response) => response.end('hello'));

describe('download', () => {
  it.each([
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['br', brotliCompressSync],
    ['identity', (bytes) => bytes],
  ])('reads %s up to the limit and no further', async (encoding, compress) => {
    const { url } = await webServer((request, response) =>
      response.setHeader('content-encoding', encoding).end(compress(Buffer.alloc(Number(request.url.slice(1))))),
    );
    expect((await get(`${url}/1000`)).body).toEqual(Buffer.alloc(1000));
    await expect(get(`${url}/1001`)).rejects.toThrow('larger than');
  });

  it('leaves nothing in memory for a signal that lives on', async () => {
    const [{ url }, { signal }] = [await hello(), new AbortController()];
    const before = queryObjects(Agent);
    for (let count = 0; count < 20; count++) await get(url, { signal });
    expect(queryObjects(Agent) - before).toBeLessThan(5);
  });

  it('keeps the login and custom headers from another origin', async () => {
    const second = await hello();
    const first = await redirectTo(second.url);
    const { body } = await get(first.url.replace('//', '//me:p%40ss@'), { headers: { 'X-Token': 't' } });
    expect(String(body)).toBe('hello');
    expect(first.requests[0].headers).toMatchObject({ authorization: `Basic ${btoa('me:p@ss')}`, 'x-token': 't' });
    expect(second.requests[0].headers).not.toHaveProperty('authorization');
    expect(second.requests[0].headers).not.toHaveProperty('x-token');
  });

  it('refuses loops and redirects to other schemes', async () => {
    await expect(get((await redirectTo('/again')).url)).rejects.toThrow('more than 10');
    await expect(get((await redirectTo('data:,x')).url)).rejects.toThrow('not http');
  });

  it('gives up on a silent server or a stuck dial, naming only the host', async () => {
    const { url, endpoint } = await webServer(() => {});
    await expect(get(`${url}/token?token`, { timeoutMs: 50 })).rejects.toThrow(
      new RegExp(`^127.0.0.1:${endpoint.port}: timed out after 50 ms$`),
    );
    await expect(
      get(url, { timeoutMs: 50, route: { via: 'tunnel', dial: () => new Promise(() => {}) } }),
    ).rejects.toThrow('timed out');
  });

  it('checks the certificate through a tunnel', async () => {
    const server = createServer(await issueCertificate(['other.test']));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close());
    const route = { via: 'tunnel', dial: tunnelTo({ host: '127.0.0.1', port: server.address().port }) };
    await expect(get('https://provider.test/', { route })).rejects.toThrow('certificate is not trusted');
  });

  it('goes through a proxy, or a tunnel that is no socket', async () => {
    const { url, endpoint, requests } = await hello();
    await get('http://provider.test/a', { route: { via: 'proxy', url } });
    await get('http://provider.test/b', { route: { via: 'tunnel', dial: tunnelTo(endpoint) } });
    expect(requests.map((request) => request.url)).toEqual(['http://provider.test/a', '/b']);
  });
});

/** A proxy of either kind that takes every connection to `endpoint`. */
async function proxyTo(endpoint) {
  const server = createTcpServer(async (client) => {
    const next = async () => (await once(client, 'data'))[0];
    const first = await next();
    const site = await connectByName(endpoint);
    if (first[0] === 5) {
      client.write(Buffer.from([5, 0]));
      await next();
      client.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
    } else if (String(first).startsWith('CONNECT')) client.write('HTTP/1.1 200 OK\r\n\r\n');
    else site.write(first);
    for (const [from, to] of [
      [client, site],
      [site, client],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

describe.each([
  ['directly', () => ({ via: 'direct' })],
  ['through an exit', (endpoint) => ({ via: 'tunnel', dial: tunnelTo(endpoint) })],
  ['through an HTTP proxy', async (endpoint) => ({ via: 'proxy', url: `http://${await proxyTo(endpoint)}` })],
  ['through a SOCKS proxy', async (endpoint) => ({ via: 'proxy', url: `socks5h://${await proxyTo(endpoint)}` })],
])('a download %s', (_way, routeTo) => {
  const large = (request, response) =>
    response.setHeader('routing', 'x'.repeat(Number(request.url.split('/').at(-1)))).end('hello');

  it('takes large headers, up to a limit', async () => {
    const { url, endpoint } = await webServer(large);
    const route = await routeTo(endpoint);
    expect((await get(`${url}/20000`, { route })).headers.routing).toHaveLength(20_000);
    await expect(get(`${url}/300000`, { route })).rejects.toThrow('headers are larger than the limit of 256 kB');
  });

  it('trusts a self-signed host by its own certificate, and by no other', async () => {
    const [own, other] = await Promise.all([selfSigned(), selfSigned()]);
    const { endpoint } = await webServer(large, own);
    const route = await routeTo(endpoint);
    const trusting = ({ cert }) =>
      get(`https://localhost:${endpoint.port}/20000`, { route, trusted: [new X509Certificate(cert)] });
    expect(String((await trusting(own)).body)).toBe('hello');
    await expect(trusting(other)).rejects.toThrow('certificate is not trusted');
  });
});

it("still checks the host's name when an authority is trusted", async () => {
  const { endpoint } = await webServer((_request, response) => response.end(), await issueCertificate(['panel.test']));
  const options = {
    route: { via: 'tunnel', dial: tunnelTo(endpoint) },
    trusted: [new X509Certificate((await authority()).ca)],
  };
  expect((await get('https://panel.test/', options)).status).toBe(200);
  await expect(get('https://other.test/', options)).rejects.toThrow('certificate is not trusted');
});

it('sends the cookies that redirects set, each to its own hosts', async () => {
  const steps = [
    [
      'http://a.panel.test/',
      ['one=1; Expires=Fri, 01 Jan 2100 00:00:00 GMT', 'old=1', 'safe=1; Secure', 'far=1; Domain=else.test'],
    ],
    ['http://b.panel.test/', ['wide=a=b; Domain=.panel.test', 'old=; Max-Age=0']],
    ['http://else.test/', []],
    ['http://a.panel.test/', []],
  ];
  const { endpoint, requests } = await webServer((_request, response) => {
    const [location, cookies] = steps[requests.length - 1] ?? [];
    response.writeHead(location ? 302 : 200, location && { location, 'set-cookie': cookies }).end();
  });
  const headers = { Cookie: 'mine=1', 'X-HWID': 'device' };
  await get('http://a.panel.test/', { route: { via: 'tunnel', dial: tunnelTo(endpoint) }, headers });
  const cookies = ['mine=1', 'mine=1; one=1; old=1', 'wide=a=b', undefined, 'mine=1; one=1; wide=a=b'];
  expect(requests.map(({ headers }) => headers.cookie)).toEqual(cookies);
  expect(requests[2].headers['x-hwid']).toBe('device');
});

it.each([
  [{ HTTPS_PROXY: 'proxy.test:3128' }, 'proxy'],
  [{ https_proxy: 'http://127.0.0.1:9' }, 'proxy'],
  [{ HTTP_PROXY: 'proxy.test:3128' }, 'direct'],
  [{ HTTPS_PROXY: 'http://localhost:8118' }, 'direct'],
  [{ ALL_PROXY: 'socks5h://127.0.0.1:8118' }, 'direct'],
  [{ HTTPS_PROXY: 'proxy.test:3128', NO_PROXY: 'x, .provider.test' }, 'direct'],
  [{ HTTPS_PROXY: 'proxy.test:3128', NO_PROXY: 'provider.test' }, 'direct'],
  [{ HTTPS_PROXY: 'proxy.test:3128', NO_PROXY: 'vider.test,10.0.0.0/8' }, 'proxy'],
])('routes by %o', (env, via) => {
  expect(environmentRoute('https://sub.provider.test/x', [{ host: '0.0.0.0', port: 8118 }], env).via).toBe(via);
});

it('resolves over DoH with IPv4 first, and says when a name has no address', async () => {
  const { url } = await webServer((request, response) => {
    const { questions } = dns.decode(Buffer.from(request.url.split('dns=')[1], 'base64url'));
    const [{ name, type }] = questions;
    const answers = [
      { type: 'CNAME', name, data: 'b.test' },
      { type, name: 'b.test', data: type === 'A' ? '192.0.2.1' : '2001:db8::1' },
    ];
    response.end(dns.encode({ type: 'response', questions, answers: name === 'a.test' ? answers : [] }));
  });
  const options = { url: `${url}/dns-query`, timeoutMs: 10_000 };
  expect(await resolveOverHttps('a.test', options)).toEqual(['192.0.2.1', '2001:db8::1']);
  await expect(resolveOverHttps('none.test', options)).rejects.toThrow('no address');
});
