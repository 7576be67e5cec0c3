import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { formatLink } from '../../../src/upstreams/protocols/link.ts';
import { coreBinary, prepareCluster, request, startLab, until } from '../../lab/index.js';
import { listening, startOrigin } from './node-servers.js';
import { startServers } from './servers.js';

const NAMES = ['vless, tcp, REALITY, vision', 'hysteria2', 'tuic', 'shadowsocks, 2022-blake3-aes-128-gcm', 'vmess, ws'];
const ADDRESSES = NAMES.map((_, index) => `127.0.1.${index + 1}`);

test('a pool over three cores carries traffic through every exit, and starts again without its provider', async () => {
  const lab = await startLab();
  onTestFinished(() => lab.close());
  const origin = await startOrigin();
  const servers = await Promise.all(
    NAMES.map((name, index) => startServers([name], { sendThrough: ADDRESSES[index] })),
  );
  const links = servers.map(({ upstreams }, index) => formatLink(upstreams[NAMES[index]]));
  const body = Buffer.from(links.join('\n')).toString('base64');
  const provider = await listening(createServer((_, response) => response.setHeader('connection', 'close').end(body)));
  for (const each of [origin, provider, ...servers]) lab.own({ close: async () => each.stop() });

  const cluster = await prepareCluster(lab, {
    profile: {
      upstreams: undefined,
      health: { url: origin.url },
      pools: { default: { exits: NAMES.length } },
      binaries: { xray: await coreBinary('xray'), 'sing-box': await coreBinary('sing-box') },
      install: { auto: false },
      // The origin is on loopback, which would otherwise go direct.
      routing: { private: 'default' },
    },
  });

  async function carriersOfOneRun() {
    const up = cluster.cli('up', '--from', `http://127.0.0.1:${provider.port}/subscription`);
    const peers = new Set();
    const sawAll = async () => {
      const response = await request(cluster.socks, origin.url).catch(() => undefined);
      if (response) peers.add(response.headers.peer);
      return peers.size >= NAMES.length || up.exitCode !== null;
    };
    await until(sawAll, { what: 'every exit to carry a request', timeoutMs: 30_000 }).catch(() => {});
    up.kill();
    const { stderr } = await up;
    expect([...peers].sort(), stderr).toEqual(ADDRESSES);
  }

  await carriersOfOneRun();
  provider.stop();
  await carriersOfOneRun();
});
