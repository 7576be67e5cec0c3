import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, describe, expect, it } from 'vitest';
import { silentLog } from '../../src/lib/log.ts';
import { dialAt } from '../../src/upstreams/address.ts';
import { hopsOf } from '../../src/upstreams/chain.ts';
import { carriesUdp, chooseCore, omissions } from '../../src/upstreams/cores/capabilities.ts';
import { PINNED_CORES } from '../../src/upstreams/cores/core.ts';
import { loadInventory } from '../../src/upstreams/inventory.ts';
import { formatLink, parseLink } from '../../src/upstreams/protocols/link.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';
import { configFrom } from '../config/config.js';
import { webServer } from '../lib/web-server.js';
import { upstreamOf } from './link-arbitraries.js';

const ID = '11111111-2222-4333-8444-555555555555';
const KEY = encodeURIComponent(Buffer.alloc(32, 7).toString('base64'));
const pathOf = (upstream) =>
  hopsOf(upstream)
    .map(({ host }) => host)
    .join(' < ');
const read = (text) => {
  const { upstreams, problems } = readUpstreams(typeof text === 'string' ? text : JSON.stringify(text));
  return [...upstreams.map(pathOf), ...problems.map(({ message }) => message)];
};
const proxy = (name, front, more) => ({ name, type: 'socks5', server: name, port: 1, 'dialer-proxy': front, ...more });
const box = (tag, detour) => ({ tag, type: 'socks', server: tag, server_port: 1, detour });
const ray = (tag, more) => ({ tag, protocol: 'socks', settings: { address: tag, port: 1 }, ...more });
const dialer = (dialerProxy) => ({ streamSettings: { sockopt: { dialerProxy } } });
const behindGroup = (group, ...others) => ({
  proxies: [proxy('z', 'g'), proxy('a'), proxy('b')],
  'proxy-groups': [{ name: 'g', ...group }, ...others],
});

describe('in a file', () => {
  it.each([
    ['Clash', { proxies: [proxy('z', 'b'), proxy('a'), proxy('b', 'a')] }],
    ['a bare Clash list', [proxy('z', 'b'), proxy('a'), proxy('b', 'a')]],
    [
      'Clash in other spellings',
      [proxy('z', '', { 'Dialer-Proxy': 'b' }), proxy('a'), proxy('b', '', { dialer_proxy: 'a' })],
    ],
    [
      'Xray in lower case',
      { outbounds: [ray('z', { streamSettings: { sockopt: { dialerproxy: 'b' } } }), ray('a'), ray('b', dialer('a'))] },
    ],
    ['sing-box', { outbounds: [box('z', 'b'), box('a'), box('b', 'a')] }],
    ['Xray', { outbounds: [ray('z', dialer('b')), ray('a'), ray('b', { proxySettings: { tag: 'a' } })] }],
    [
      'Xray, by way of freedom',
      {
        outbounds: [
          ray('z', dialer('f')),
          ray('a'),
          ray('b', dialer('a')),
          { tag: 'f', protocol: 'freedom', ...dialer('b') },
        ],
      },
    ],
  ])('%s names its front', (_, config) => {
    expect(read(config)).toEqual(['z < b < a', 'a', 'b < a']);
    expect(readUpstreams(JSON.stringify(config)).upstreams.flatMap(({ ignored }) => ignored ?? [])).toEqual([]);
  });

  it("keeps each of a panel's configs to its own tags", () => {
    const config = (host) => ({ remarks: host, outbounds: [ray('z', dialer('hop')), { ...ray(host), tag: 'hop' }] });
    expect(read([config('a'), config('b')])).toEqual(['z < a', 'a', 'z < b', 'b']);
  });

  it("puts an inline provider's servers behind its dialer", () => {
    const provider = {
      type: 'inline',
      override: { 'dialer-proxy': 'a' },
      payload: [proxy('z'), proxy('a', '', { server: 'y' })],
    };
    expect(read({ proxies: [proxy('a')], 'proxy-providers': { provider } })).toEqual(['a', 'z < a', 'y < a']);
  });

  it('follows a group to its first choice, or to each of its servers', () => {
    const select = behindGroup({ type: 'select', proxies: ['b', 'a'] });
    expect(read(select)).toEqual(['z < b', 'a', 'b']);
    expect(readUpstreams(JSON.stringify(select)).upstreams[0].warnings).toEqual([
      expect.stringContaining('first choice'),
    ]);
    const nested = behindGroup(
      { type: 'select', proxies: ['h'] },
      { name: 'h', type: 'url-test', proxies: ['DIRECT', 'a', 'b', 'a'] },
    );
    expect(read(nested)).toEqual(['z < a', 'z < b', 'a', 'b']);
    const selector = { type: 'selector', tag: 'g', outbounds: ['a', 'b'], default: 'b' };
    expect(read({ outbounds: [box('z', 'g'), box('a'), box('b'), selector] })).toEqual(['z < b', 'a', 'b']);
  });

  it.each([
    ['nothing here has that name', { proxies: [proxy('z', 'gone')] }],
    ['2 entries have that name', { proxies: [proxy('z', 'a'), proxy('a'), proxy('a', '', { port: 2 })] }],
    ['that cannot be used: the proxy type snell', { proxies: [proxy('z', 'a'), proxy('a', '', { type: 'snell' })] }],
    ['no server', { proxies: [proxy('z', 'a'), proxy('a', '', { server: '0.0.0.0' })] }],
    ['no server', { proxies: [proxy('z', 'REJECT')] }],
    ['no server', behindGroup({ type: 'select', proxies: ['DIRECT', 'a'] })],
    ['does not list its servers', behindGroup({ type: 'url-test', use: ['provider'] })],
    ['relay group', behindGroup({ type: 'relay', proxies: ['a', 'b'] })],
    ['loop', behindGroup({ type: 'fallback', proxies: ['a', 'z'] })],
    ['loop', { proxies: [proxy('z', 'z')] }],
    ['loop', { outbounds: [box('z', 'y'), box('y', 'z')] }],
    [
      'no server',
      { outbounds: [ray('z', dialer('f')), { tag: 'f', protocol: 'freedom', settings: { redirect: 'a:1' } }] },
    ],
  ])('a chain that cannot be built is a problem: %s (%#)', (cause, config) => {
    const { upstreams, problems } = readUpstreams(JSON.stringify(config));
    expect(upstreams.map(({ host }) => host)).not.toContain('z');
    expect(problems[0].message).toContain(cause);
  });

  it("says that a group's providers are not among the fronts", () => {
    const [{ warnings }] = readUpstreams(
      JSON.stringify(behindGroup({ type: 'url-test', proxies: ['a'], use: ['p'] })),
    ).upstreams;
    expect(warnings).toEqual([expect.stringContaining('that it lists by name')]);
  });

  it('ends a very long chain at the limit', () => {
    const proxies = Array.from({ length: 20_000 }, (_, index) => proxy(`s${index}`, index > 0 ? `s${index - 1}` : ''));
    expect(readUpstreams(JSON.stringify({ proxies })).upstreams).toHaveLength(8);
    expect(readUpstreams(JSON.stringify({ proxies: proxies.reverse() })).problems[0].message).toContain('limit of 8');
  });

  it('never drops a front, however entries refer to each other', () => {
    const names = [...'abcdef'];
    const fronts = fc.array(fc.constantFrom('', '', 'gone', ...names), { minLength: 6, maxLength: 6 });
    const holds = (written) => {
      const follow = (name, left = 6) => {
        const front = written[names.indexOf(name)];
        if (front === undefined || left === 0) return undefined;
        const rest = front && follow(front, left - 1);
        return front ? rest && `${name} < ${rest}` : name;
      };
      const { upstreams, problems } = readUpstreams(JSON.stringify(names.map((name, at) => proxy(name, written[at]))));
      expect(upstreams.map(pathOf)).toEqual(names.flatMap((name) => follow(name) ?? []));
      expect(upstreams.length + problems.length).toBe(6);
    };
    fc.assert(fc.property(fronts, holds), { seed: 1, numRuns: 300 });
  });
});

describe('as a link', () => {
  it('reads back whole, also from a list', () => {
    const hop = fc.oneof(...['vmess', 'vless', 'shadowsocks', 'socks', 'wireguard'].map(upstreamOf));
    const holds = (hops) => {
      const chain = hops.map((each) => parseLink(formatLink(each))).reduce((via, each) => ({ ...each, via }));
      expect(parseLink(formatLink(chain))).toEqual(chain);
      expect(readUpstreams(`${formatLink(chain)}\n`).upstreams).toEqual([chain]);
    };
    fc.assert(fc.property(fc.array(hop, { minLength: 2, maxLength: 4 }), holds), { seed: 1 });
  });

  it.each([
    'chain://',
    'chain://socks5%3A%2F%2Fa%3A1',
    'chain://direct,socks5%3A%2F%2Fa%3A1',
    'chain://socks5%3A%2F%2Fa%3A1,direct',
    'chain://x,socks5%3A%2F%2Fa%3A1',
  ])('refuses %s', (link) => expect(() => parseLink(link)).toThrow(/chain|not a link/));
});

describe('in the profile', () => {
  let dir;
  beforeEach(async () => {
    dir = await mkdtemp(join(tmpdir(), 'exitpool-'));
    return () => rm(dir, { recursive: true });
  });
  const load = (profile) =>
    loadInventory(configFrom(JSON.stringify(profile), 'p.yaml'), { dir, fetch: 'all', ownProxies: [], log: silentLog });
  const link = (name, via) => ({ link: `socks5://${name}:1#${name}`, via });
  const paths = ({ upstreams }) => upstreams.map(({ dial }) => pathOf(dial.reveal()));
  const fileOf = async (text) => (await writeFile(join(dir, 'list'), text), join(dir, 'list'));

  it('`via` names an upstream of any source, and only the first hop is an address to dial', async () => {
    const subscriptions = [{ file: await fileOf('socks5://a:1#a\nsocks5://rival:1#b') }];
    const inventory = await load({ upstreams: [link('z', 'b'), link('b', 'a'), link('z')], subscriptions });
    expect(paths(inventory)).toEqual(['z < b < a', 'b < a', 'z', 'a', 'rival']);
    const [chain, , plain] = inventory.upstreams;
    expect(chain).toMatchObject({ host: 'a', chain: { via: 'b', landing: { host: 'z' } } });
    expect(chain.id).not.toBe(plain.id);
    expect(pathOf(dialAt(chain.dial.reveal(), '192.0.2.1'))).toBe('z < b < 192.0.2.1');
  });

  it("puts `via` before a chain link's own front", async () => {
    const chain = formatLink({ ...parseLink('socks5://z:1'), via: parseLink('socks5://b:1') });
    expect(paths(await load({ upstreams: [{ link: chain, via: 'a' }, link('a')] }))).toEqual(['z < b < a', 'a']);
  });

  it('marks a front, but not the servers of a group', async () => {
    const fronts = async (config) => {
      const { upstreams } = await load({ subscriptions: [{ file: await fileOf(JSON.stringify(config)) }] });
      return upstreams.filter(({ isFront }) => isFront).map(({ name }) => name);
    };
    expect(await fronts([proxy('z', 'b'), proxy('a'), proxy('b', 'a'), proxy('c')])).toEqual(['a', 'b']);
    expect(await fronts(behindGroup({ type: 'url-test', proxies: ['a', 'b'] }))).toEqual([]);
  });

  it('puts a whole subscription behind a front, or says once why not', async () => {
    const file = await fileOf(JSON.stringify([proxy('y'), proxy('z', 'y')]));
    const behind = (via) => load({ upstreams: [link('a')], subscriptions: [{ name: 'mine', file, via }] });
    expect(paths(await behind('a'))).toEqual(['a', 'y < a', 'z < y < a']);
    for (const [via, cause] of [
      ['gone', 'no upstream has that name'],
      ['y', 'loop'],
    ]) {
      const inventory = await behind(via);
      expect(paths(inventory)).toEqual(['a']);
      expect(inventory.problems).toEqual([
        { place: 'subscription mine', message: expect.stringContaining(cause), unread: 2 },
      ]);
    }
  });

  it('leaves out a chain whose front is ambiguous or direct, and refuses a loop', async () => {
    const upstreams = [link('z', 'a'), link('a'), 'socks5://b:1#a', link('y', 'd'), 'direct#d'];
    const inventory = await load({ upstreams });
    expect(inventory.upstreams.map(({ name }) => name)).toEqual(['a', 'a', 'd']);
    expect(inventory.problems.map(({ message }) => message)).toEqual([
      'via "a": 2 upstreams have that name',
      'direct cannot be part of a chain',
    ]);
    expect(() => load({ upstreams: [link('c'), link('a', 'b'), link('b', 'a')] })).toThrow(/via.*loop/);
    expect(() => load({ upstreams: ['socks5://a:1', { link: 5, via: [] }, { via: 'a' }] })).toThrow(/link/);
  });

  it('keeps its id while a panel varies its front, and not behind another server', async () => {
    let front;
    const { url } = await webServer((_, response) => response.end(JSON.stringify([front, proxy('y', 'a')])));
    const chainsWith = async (more) => {
      front = { name: 'a', type: 'trojan', server: 'a1', port: 1, password: 'pw', sni: 'one', ...more };
      const { upstreams } = await load({ upstreams: [link('z', 'a')], subscriptions: [url] });
      return upstreams.filter(({ chain }) => chain).map(({ id, host, fetched }) => ({ id, host, fetched }));
    };
    const [z, y] = await chainsWith();
    expect(await chainsWith({ server: 'a2', sni: 'two' })).toEqual(
      [z, y].map(({ id }) => ({ id, host: 'a2', fetched: true })),
    );
    for (const { id } of await chainsWith({ port: 2 })) expect([z.id, y.id]).not.toContain(id);
  });
});

describe('its core', () => {
  const chain = (last, first) => ({ ...parseLink(last), via: parseLink(first) });
  const cores = Object.values(PINNED_CORES);
  const v2ray4 = { name: 'v2ray', version: '4.34.0' };

  it.each([
    [`vless://${ID}@z:1?type=xhttp`, `tuic://${ID}:pw@a:1`, /xhttp.* together with |together with xhttp/],
    ['hy2://pw@z:1', 'http://a:1', /hysteria2 behind a front that carries no UDP/],
    [`wg://${KEY}@z:1?publickey=${KEY}&address=10.0.0.2`, 'ssh://me@a', /carries no UDP/],
    ['hy2://pw@z:1', 'ss://aes-128-gcm:pw@a:1', /hysteria2 behind Shadowsocks/],
    [...[0, 1].map(() => `wg://${KEY}@z:1?publickey=${KEY}&address=10.0.0.2`), /unless its endpoint is an IP/],
    ['trojan://pw@z:1?ech=dns', 'socks5://a:1', /ECH from the DNS/],
    ['trojan://pw@z:1', 'socks4://a:1', /SOCKS4/],
    ['naive+https://me:pw@z', 'socks5://a:1', /naive behind/],
  ])('is none for %s behind %s', (last, first, reason) => {
    expect(chooseCore(chain(last, first), cores)).toEqual({ reason: expect.stringMatching(reason) });
  });

  it('must run the front too', () => {
    expect(chooseCore(chain('socks5://z:1', 'hy2://pw@a:1'), [v2ray4])).toEqual({
      reason: expect.stringContaining('hysteria2 in its front'),
      wouldRun: 'sing-box',
    });
  });

  it('gets UDP only if that passes every hop', () => {
    const { xray } = PINNED_CORES;
    expect(carriesUdp(xray, chain('socks5://z:1', 'http://a:1'))).toBe(false);
    expect(carriesUdp(xray, chain('trojan://pw@z:1', 'http://a:1'))).toBe(true);
    const socks = chain('socks5://z:1', 'trojan://pw@a:1');
    expect([carriesUdp(xray, socks), carriesUdp(v2ray4, socks)]).toEqual([true, false]);
    expect(omissions(v2ray4, socks)).toEqual(['UDP through this chain']);
  });
});
