/** An imported profile sends connections the way that mihomo does. */
import { stringify } from 'yaml';
import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  compare,
  differences,
  proxyOf,
  publish,
  publishGeo,
  startBoth,
  startSite,
} from '../../config/import/comparison.js';
import { freePort, startLab } from '../../lab/index.js';

const SERVERS = ['home', '!odd', '🇭🇰 香港 01', '🇭🇰 香港 02 trial', 'Russia 1', 'US 2', 'JP-3', 'JPX 4'];
const ADDRESSES = [1, 10, 20, 30, 40, 50].map((last) => `127.0.${last > 1 ? 2 : 0}.${last}`);
const NAMES = {
  ...Object.fromEntries(
    `exact.test www.exact.test suffix.test a.b.suffix.test notsuffix.test my-keyword-shop.test cdn12.test cdnx.test ads.test
     media.test shop.media.test local.media.test plus.test a.plus.test star.test a.star.test a.b.star.test dot.test a.dot.test
     classic.test inline.test both.test either.test neither.test late.test odd.test pass.test queue.test mixed.test any.test
     us.test jp.test unlisted.test client.test`
      .split(/\s+/)
      .map((name) => [name, ADDRESSES[0]]),
  ),
  ...Object.fromEntries(ADDRESSES.slice(1).map((address, index) => [`at-${index + 1}.test`, address])),
};

let lab, both, ports, rows;
const numberOf = (name) => SERVERS.indexOf(name.replace('[B] ', '')) + 1;

function profile() {
  const [home, odd, ...provided] = lab.upstreams.map((upstream) => proxyOf(upstream));
  const url = (path, value) => publish(lab, path, typeof value === 'string' ? value : stringify(value));
  const health = lab.origin.url('/generate_204', '127.0.0.1');
  return `
geox-url: ${JSON.stringify(publishGeo(lab, { sites: { ads: ['ads.test'], media: ['media.test', 'local.media.test@cn'] }, ips: { jp: ['127.0.2.32/28'] } }))}
x-tested: &tested { url: '${health}', interval: 300 }
proxies: ${JSON.stringify([home, odd, { name: 'plain', type: 'direct' }])}
proxy-providers:
  b:
    type: http
    url: ${url('/b', { proxies: provided.slice(2) })}
    override: { additional-prefix: '[B] ' }
  a:
    type: http
    url: ${url('/a', { proxies: [provided[1], provided[0]] })}
    exclude-filter: trial
proxy-groups:
  - { name: 🚀 节点选择, type: select, proxies: [♻️ 自动选择, 🇺🇸 US, DIRECT, home] }
  - { name: ♻️ 自动选择, type: url-test, include-all: true, filter: '(?=.*(港|HK))^((?!(US)).)*$', <<: *tested }
  - { name: 🇺🇸 US, type: select, use: [b], filter: US, <<: *tested }
  - { name: Japan, type: url-test, include-all-providers: true, filter: '(?i)(?<![a-z])jp(?![a-z])', <<: *tested }
  - { name: Queue, type: fallback, use: [a, b], filter: 'JPX\`港', <<: *tested }
  - { name: Mixed, type: fallback, proxies: [Japan, home, DIRECT], <<: *tested }
  - { name: Any, type: load-balance, use: [b], filter: '\\[B\\]', exclude-filter: 'JP', <<: *tested }
  - { name: 🎯 全球直连, type: select, proxies: [plain, 🚀 节点选择] }
  - { name: 🛑 广告拦截, type: select, proxies: [REJECT, DIRECT] }
  - { name: 🐟 漏网之鱼, type: select, proxies: [home, 🚀 节点选择], exclude-filter: home }
rule-providers:
  names: { type: http, behavior: domain, url: '${url('/names', { payload: ['+.plus.test', '*.star.test', '.dot.test'] })}' }
  ranges: { type: http, behavior: ipcidr, format: text, url: '${url('/ranges', '127.0.2.20/32\n')}' }
  classic: { type: http, behavior: classical, format: text, url: '${url('/classic', 'DOMAIN,classic.test\n')}' }
  inline: { type: inline, behavior: domain, payload: [inline.test] }
rules:
  - DOMAIN,exact.test,home
  - DOMAIN,odd.test,!odd
  - DOMAIN-SUFFIX,suffix.test,🎯 全球直连
  - DOMAIN-KEYWORD,keyword,🇺🇸 US
  - DOMAIN-REGEX,^cdn\\d{1,3}\\.,Japan
  - DOMAIN,pass.test,PASS
  - GEOSITE,ads,🛑 广告拦截
  - GEOSITE,media@cn,DIRECT
  - GEOSITE,media,Japan
  - RULE-SET,names,Queue
  - RULE-SET,classic,REJECT
  - RULE-SET,inline,🇺🇸 US
  - DOMAIN,queue.test,Queue
  - DOMAIN,mixed.test,Mixed
  - DOMAIN,any.test,Any
  - DOMAIN,us.test,🇺🇸 US
  - DOMAIN,jp.test,Japan
  - AND,((DOMAIN,both.test),(DST-PORT,${ports[0]}),(NETWORK,tcp)),REJECT
  - AND,((DOMAIN,client.test),(SRC-IP-CIDR,127.0.0.0/8)),DIRECT
  - OR,((DOMAIN,either.test),(NETWORK,udp)),home
  - AND,((DOMAIN,neither.test),(NOT,((DST-PORT,${ports[1]}/${ports[2]})))),DIRECT
  - IP-CIDR,127.0.2.10/32,🇺🇸 US,no-resolve
  - IP-CIDR6,2001:db8::/32,REJECT,no-resolve
  - RULE-SET,ranges,REJECT
  - IP-CIDR,127.0.2.30/32,home,no-resolve
  - GEOIP,JP,Japan
  - DOMAIN,late.test,DIRECT
  - DST-PORT,${ports[3]},Queue
  - MATCH,🐟 漏网之鱼
`;
}

beforeAll(async () => {
  lab = await startLab({ upstreams: SERVERS.map((name) => ({ name })) });
  ports = await Promise.all(Array.from({ length: 5 }, () => freePort()));
  await Promise.all(ADDRESSES.flatMap((host) => ports.map((port) => startSite(lab, { host, port }))));
  both = await startBoth(lab, profile(), NAMES);
  const destinations = [...Object.keys(NAMES), ...ADDRESSES].flatMap((host) => ports.map((port) => ({ host, port })));
  const isServed = async () =>
    new Set((await both.cluster.nodes()).filter(({ status }) => status === 'running').map(({ pool }) => pool)).size ===
    8;
  await both.cluster.until(isServed, { what: 'an exit in each pool that has servers' });
  rows = await compare(both, destinations, numberOf);
}, 600_000);
afterAll(() => lab.close());

test('over 200 destinations leave the same way', async () => {
  expect(rows.length).toBeGreaterThan(200);
  expect(differences(rows), await both.cluster.log()).toEqual([]);
});

test('those ways are many, and each is the one that the profile means', () => {
  const wayTo = (host) => rows.find((row) => row.host === host && row.port === ports[0]).mihomo.toSorted();
  const ways = { 'exact.test': [1], 'odd.test': [2], 'unlisted.test': [3], 'any.test': [5, 6], 'us.test': [6] };
  Object.assign(ways, { 'mixed.test': [7], 'queue.test': [8], 'suffix.test': ['direct'], 'ads.test': ['reject'] });
  expect(Object.fromEntries(Object.keys(ways).map((host) => [host, wayTo(host)]))).toEqual(ways);
});

test('a group that only points at another runs no exit', async () => {
  const pools = new Set((await both.cluster.nodes()).map(({ pool }) => pool));
  expect([...pools].sort()).toEqual(['any', 'auto', 'home', 'japan', 'mixed-2', 'odd', 'queue', 'us']);
});
