// Entries as providers write them, read and then run against a server that insists on the setting.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import dnsPacket from 'dns-packet';
import { execa } from 'execa';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { acceptsConnections } from '../../../src/lib/net/endpoint.ts';
import { checkConfig } from '../../../src/upstreams/cores/check.ts';
import { exitConfig } from '../../../src/upstreams/cores/exit-config.ts';
import { readUpstreams } from '../../../src/upstreams/subscriptions/formats/read.ts';
import { certificate, certificateSha256, key, SERVER_NAME, uuid } from './credentials.js';
import { exitSpec, postThrough } from './exits.js';
import { SERVER_ADDRESS, startOrigin } from './node-servers.js';
import { coreOf, freeEndpoint, startCore, withConfigFile } from './processes.js';

const [xray, singBox] = await Promise.all(['xray', 'sing-box'].map(coreOf));
const origin = await startOrigin();
const target = { host: '127.0.0.1', port: origin.port };
afterAll(origin.stop);

const served = { certificates: [{ certificate: certificate.split('\n'), key: key.split('\n') }] };
const read = (text) => readUpstreams(text).upstreams[0];
const clash = (port, more) =>
  read(
    `proxies:\n  - {type: vless, server: 127.0.0.1, port: ${port}, uuid: ${uuid}, tls: true, servername: ${SERVER_NAME}, ${more}}`,
  );

async function serve(
  streamSettings,
  inbound = { protocol: 'vless', settings: { clients: [{ id: uuid }], decryption: 'none' } },
) {
  const { host: listen, port } = await freeEndpoint();
  const outbounds = [{ protocol: 'freedom', sendThrough: SERVER_ADDRESS }];
  const server = await startCore(xray, { inbounds: [{ listen, port, ...inbound, streamSettings }], outbounds });
  onTestFinished(server.stop);
  return port;
}

/** Who carried a request through an exit for the upstream. */
async function carrier(core, upstream, moreConfig) {
  const spec = await exitSpec(upstream, target);
  const exit = await startCore(
    core,
    { ...exitConfig(core, spec), ...moreConfig },
    { isReady: () => acceptsConnections(spec.inbound) },
  );
  onTestFinished(exit.stop);
  return (await postThrough(spec, target, 'x')).peer;
}

test("Clash's xhttp options reach both of its connections", async () => {
  const xhttpSettings = { path: '/x', xPaddingBytes: '1500-1800', sessionPlacement: 'query', sessionKey: 'visit' };
  const port = await serve({ network: 'xhttp', xhttpSettings, security: 'tls', tlsSettings: served });
  const options = `path: /x, mode: packet-up, x-padding-bytes: 1500-1800, no-grpc-header: true, session-placement: query,
    session-key: visit, reuse-settings: {max-concurrency: 4-8, h-keep-alive-period: 30}, download-settings: {port: ${port}}`;
  const upstream = clash(port, `fingerprint: ${certificateSha256}, network: xhttp, xhttp-opts: {${options}}`);
  expect(upstream.transport.extra.downloadSettings.port).toBe(port);
  expect(await carrier(xray, upstream)).toBe(SERVER_ADDRESS);
});

test('a Shadowsocks link that repeats the TLS of its plugin', async () => {
  const stream = { network: 'ws', wsSettings: { path: '/p' }, security: 'tls', tlsSettings: served };
  const port = await serve(stream, { protocol: 'shadowsocks', settings: { method: 'aes-128-gcm', password: 'pw' } });
  const certRaw = certificate.replace(/-----[A-Z ]+-----|\s/g, '').replaceAll('=', '\\=');
  const plugin = encodeURIComponent(`v2ray-plugin;tls;host=${SERVER_NAME};path=/p;mux=false;certRaw=${certRaw}`);
  const upstream = read(`ss://aes-128-gcm:pw@127.0.0.1:${port}?plugin=${plugin}&security=tls&sni=${SERVER_NAME}`);
  expect(await carrier(singBox, upstream)).toBe(SERVER_ADDRESS);
});

test('a finalmask on hysteria2', async () => {
  const finalmask = { udp: [{ type: 'header-srtp' }, { type: 'salamander', settings: { password: 'newt-newt' } }] };
  const port = await serve(
    {
      network: 'hysteria',
      hysteriaSettings: { version: 2 },
      security: 'tls',
      tlsSettings: { ...served, alpn: ['h3'] },
      finalmask,
    },
    { protocol: 'hysteria', settings: { version: 2, clients: [{ auth: 'pw' }] } },
  );
  const link = `hy2://pw@127.0.0.1:${port}?pinSHA256=${certificateSha256}&fm=${encodeURIComponent(JSON.stringify(finalmask))}`;
  expect(await carrier(xray, read(link))).toBe(SERVER_ADDRESS);
});

/** A resolver that has one HTTPS record, with an ECH config in it. */
async function resolverOf(name, echConfig) {
  const data = Buffer.from([0, 1, 0, 0, 5, echConfig.length >> 8, echConfig.length & 0xff, ...echConfig]);
  const socket = createSocket('udp4', (query, { port, address }) => {
    const { id, questions } = dnsPacket.decode(query);
    const answers = questions[0].name === name ? [{ name, type: 'UNKNOWN_65', ttl: 60, data }] : [];
    socket.send(dnsPacket.encode({ type: 'response', id, questions, answers }), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  onTestFinished(() => socket.close());
  return socket.address().port;
}

test('ECH comes from the DNS, and without its record nothing is sent', async () => {
  const { stdout } = await execa(singBox.path, ['generate', 'ech-keypair', 'cover.test']);
  const [echConfig, echServerKeys] = stdout.match(/(?<=BEGIN.*-\n)[^-]+/g).map((text) => text.replace(/\s/g, ''));
  const port = await serve({ security: 'tls', tlsSettings: { ...served, echServerKeys } });
  const resolver = await resolverOf('ech.test', Buffer.from(echConfig, 'base64'));
  // In place of the system's.
  const dns = { servers: [{ type: 'udp', server: '127.0.0.1', server_port: resolver }] };
  const trust = `ca-str: ${JSON.stringify(certificate)}`;
  const named = clash(port, `${trust}, ech-opts: {enable: true, query-server-name: ech.test}`);
  const unnamed = clash(port, `${trust}, ech-opts: {enable: true}`);

  expect(await carrier(singBox, named, { dns })).toBe(SERVER_ADDRESS);
  await expect(carrier(singBox, unnamed, { dns })).rejects.toMatchObject({ code: 'ECONNRESET' });

  const config = JSON.stringify(exitConfig(xray, await exitSpec(named, target)));
  expect(await withConfigFile(config, (path) => checkConfig(xray, path))).toBeUndefined();
  const { outbounds } = JSON.parse(config.replace('https://1.1.1.1/dns-query', `udp://127.0.0.1:${resolver}`));
  expect(JSON.stringify(outbounds)).toContain(`"ech.test+udp://127.0.0.1:${resolver}"`);
  expect(await carrier(xray, named, { outbounds })).toBe(SERVER_ADDRESS);
});
