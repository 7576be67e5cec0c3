/** Nothing is dialled here. */
import { expect, test } from 'vitest';
import { fenceAround } from '../../src/routing/fence.ts';
import { Guard } from '../../src/routing/guard.ts';
import { routerOf } from './routers.js';

const fence = fenceAround({ address: '240.1.2.3', node: '203.0.113.7', api: '34.118.224.1' }, ['198.18.0.0/15']);
const request = { port: 443, network: 'tcp', client: '127.0.0.1', user: 'ann' };

/** Whether a connection for `host` may be dialled at `address`. */
async function passes(rules, host, address = host, { names, sniffed } = {}) {
  const ruleSets = { mine: { items: ['10.0.0.0/8', 'web.corp.test'] } };
  const { router } = await routerOf({ default: 'direct', rules, ruleSets }, { fence, names });
  const asked = { ...request, host };
  const verdict = await (sniffed ? router.routeSniffed(asked, sniffed) : router.route(asked));
  return verdict.to === 'direct' && router.passesFence(address, asked, verdict);
}

test.each([
  ...['10.96.0.1', '172.20.0.9', '192.168.0.1', '100.100.100.200', 'fd00:ec2::254', '169.254.169.254', 'fe80::1'],
  ...['168.63.129.16', '240.1.200.9', '34.118.230.4', '203.0.113.7', '198.19.0.1'],
])('%s is shut by address and by name, and a rule for it opens both', async (address) => {
  const rules = [{ ip: address, to: 'direct' }];
  for (const host of [address, 'web.default.svc.cluster.local', 'public.test']) {
    expect(await passes([], host, address), host).toBe(false);
    expect(await passes(rules, host, address), host).toBe(true);
  }
});

test('public addresses stay open', async () => {
  for (const address of ['203.0.113.8', '2001:db8::1']) expect(await passes([], address)).toBe(true);
});

test.each([
  [{ domain: 'web.corp.test' }, true],
  [{ domain: 'corp.test' }, true],
  [{ domain: '*.corp.test' }, true],
  [{ domain: 'full:web.corp.test', user: 'ann' }, true],
  [{ any: [{ domain: 'corp.test' }, { port: 1 }] }, true],
  [{ ip: '10.0.0.0/8' }, true],
  [{ ip: '10.0.0.0/8', port: 80 }, false],
  [{ ip: '10.0.0.0/8', user: 'bob' }, false],
  [{ ip: '10.0.1.0/24' }, false],
  [{ ip: '0.0.0.0/0' }, false],
  [{ ip: 'geoip:private' }, false],
  [{ set: 'mine' }, false],
  [{ domain: 'test' }, false],
  [{ domain: '*.test' }, false],
  [{ domain: 'keyword:corp.test' }, false],
  [{ domain: 'regexp:corp.test' }, false],
  [{ not: { domain: 'other.test' } }, false],
  [{ port: 443 }, false],
  [{ user: 'ann' }, false],
])('a direct rule for %j opens the cluster to a name: %s', async (conditions, isOpen) => {
  expect(await passes([{ ...conditions, to: 'direct' }], 'web.corp.test', '10.0.0.5')).toBe(isOpen);
});

test.each(['com.cn', '*.co.uk', 'duckdns.org'])('the public suffix %s opens nothing', async (domain) => {
  expect(await passes([{ domain, to: 'direct' }], `any.${domain.replace('*.', '')}`, '10.0.0.5')).toBe(false);
});

test.each(['169.254.1.1', '168.63.129.16', 'fd00:ec2::254'])('%s is opened to a name only in full', async (address) => {
  const opens = (domain) => passes([{ domain, to: 'direct' }], 'web.corp.test', address);
  expect([await opens('corp.test'), await opens('web.corp.test')]).toEqual([false, true]);
});

test("a Service's short name is opened by a rule that spells it", async () => {
  expect(await passes([{ domain: 'web', to: 'direct' }], 'web', '10.0.0.5')).toBe(true);
});

test('a rule that sends the address elsewhere does not open it to a name that goes direct', async () => {
  expect(await passes([{ ip: '10.0.0.0/8', to: 'default' }], 'web.corp.test', '10.0.0.5')).toBe(false);
});

test('the name that a client puts inside a connection opens nothing', async () => {
  const rules = [{ domain: 'corp.test', to: 'direct' }];
  expect(await passes(rules, '10.0.0.5', '10.0.0.5', { sniffed: 'web.corp.test' })).toBe(false);
});

test("a name that resolved to a rule's address is judged again by the address that is dialled", async () => {
  const rules = [{ ip: '10.0.0.5', resolve: true, to: 'direct' }];
  const names = { 'web.corp.test': ['10.0.0.5'] };
  expect(await passes(rules, 'web.corp.test', '10.0.0.5', { names })).toBe(true);
  expect(await passes(rules, 'web.corp.test', '10.0.0.6', { names })).toBe(false);
});

test("in a pod the guard leaves link-local addresses to the fence, and keeps the pod's loopback", () => {
  const refuses = (more, address) =>
    new Guard({ ports: [], machine: [], closed: [], ...more }, () => []).refuses(address, { port: 80, isRemote: true });
  expect([refuses({}, '169.254.1.1'), refuses({ fence }, '169.254.1.1')]).toEqual([true, false]);
  expect(refuses({ fence }, '127.0.0.1')).toBe(true);
});
