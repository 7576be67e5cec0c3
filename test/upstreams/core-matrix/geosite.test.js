import { existsSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compile } from '../../../src/routing/lists/compile.ts';
import { encodeSites } from '../../../src/routing/lists/dat.ts';
import { entryMatches } from '../../../src/routing/lists/entry.ts';
import { readFolder } from '../../../src/routing/lists/folder.ts';
import { compiled, CORPUS, corpusFolder, folderOf, NO_CORPUS } from '../../routing/lists/lists.js';
import { request } from '../../lab/clients.js';
import { webServer } from '../../lib/web-server.js';
import { coreOf, freeEndpoint, startCore } from './processes.js';

/** Which selector catches a host in a real core. Every outbound ends at a local server that says its name. */
async function router(build, lists, selectors) {
  const assets = await folderOf({ 'geosite.dat': encodeSites(lists) });
  const outbounds = [];
  for (const tag of ['none', ...selectors]) {
    const { endpoint } = await webServer((_, response) => response.end(tag));
    outbounds.push({ tag, protocol: 'freedom', settings: { redirect: `${endpoint.host}:${endpoint.port}` } });
  }
  const { host, port } = await freeEndpoint();
  const rules = selectors.map((tag) => ({ type: 'field', domain: [`geosite:${tag}`], outboundTag: tag }));
  const config = { inbounds: [{ listen: host, port, protocol: 'socks', settings: {} }], outbounds, routing: { rules } };
  const env = { V2RAY_LOCATION_ASSET: assets, XRAY_LOCATION_ASSET: assets };
  onTestFinished((await startCore(await coreOf(build), config, { env })).stop);
  return async (name) => (await request({ type: 'socks', host, port }, `http://${name}/`)).text;
}

describe.each(['v2ray4', 'v2ray5', 'xray'])('%s', (build) => {
  it('routes by each type of entry and by attribute', async () => {
    const mine = 'a.test\nads.a.test @ads\nfull:b.test\nkeyword:word\nregexp:^(?P<n>r\\d+)\\p{Ll}\\.test$';
    const route = await router(build, compiled({ mine }), ['mine@ads', 'mine']);
    const expected = {
      'mine@ads': ['x.ads.a.test'],
      mine: ['a.test', 'x.a.test', 'b.test', 'swords.test', 'r12x.test'],
      none: ['xa.test', 'x.b.test', 'rx.test'],
    };
    for (const [tag, hosts] of Object.entries(expected))
      for (const host of hosts) expect(await route(host), host).toBe(tag);
  });

  it('routes by the compiled community lists as exitpool predicts', async ({ skip }) => {
    skip(!existsSync(CORPUS), NO_CORPUS);
    const lists = compile(readFolder(await corpusFolder()));
    const names = ['category-ads-all', 'netflix', 'google', 'cn', 'geolocation-!cn'];
    const route = await router(build, lists, names);
    const sampled = names.flatMap((name) => {
      const entries = lists.get(name).filter(({ type }) => type !== 'regexp');
      return entries.filter((_, index) => index % Math.ceil(entries.length / 15) === 0);
    });
    const seen = new Set();
    for (const host of sampled.flatMap(({ value }) => [value, `sub.${value}`, `x${value}`])) {
      const predicted = names.find((name) => lists.get(name).some((entry) => entryMatches(entry, host))) ?? 'none';
      expect(await route(host), host).toBe(predicted);
      seen.add(predicted);
    }
    expect(seen.size).toBe(names.length + 1);
  });
});
