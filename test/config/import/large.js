/** A profile of the size that providers hand out, for a lab of 12 upstreams. */
import { stringify } from 'yaml';
import { proxyOf } from './comparison.js';

export const [GROUPS, WITH_SERVERS, RULES] = [30, 6, 10_000];

/** No two neighbouring rules can be joined, and none goes direct, so no name leaves the lab. */
export function largeProfile(lab, changes) {
  const proxies = lab.upstreams.map((upstream) => proxyOf(upstream, changes));
  const names = proxies.map(({ name }) => name);
  const url = lab.origin.url('/generate_204', '127.0.0.1');
  const tested = Array.from({ length: WITH_SERVERS }, (_, index) => {
    const type = ['url-test', 'fallback', 'load-balance'][index] ?? 'url-test';
    return { name: `♻️ Region ${index}`, type, url, proxies: names.slice(2 * index, 2 * index + 2) };
  });
  const menus = Array.from({ length: GROUPS - WITH_SERVERS }, (_, index) => {
    const regions = tested.map((_, offset) => tested[(index + offset) % WITH_SERVERS].name);
    return { name: `🚀 Service ${index}`, type: 'select', proxies: [...regions, 'DIRECT', ...names] };
  });
  const rules = Array.from({ length: RULES - 1 }, (_, index) => {
    const { name } = menus[index % menus.length];
    return index % 5
      ? `DOMAIN-SUFFIX,site-${index}.test,${name}`
      : `IP-CIDR,10.${index >> 8}.${index & 255}.0/24,${name},no-resolve`;
  });
  return stringify({ proxies, 'proxy-groups': [...menus, ...tested], rules: [...rules, `MATCH,${menus[0].name}`] });
}
