/** `all`, `any`, `not` and `resolve`, and the most rules that a profile may have. */
import { isIP } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cidrContains } from '../../src/routing/lists/cidr.ts';
import { profileOf, routerOf } from './routers.js';

const NAMES = { 'a.test': ['9.0.0.1'], 'x.a.test': ['9.1.0.1'], 'b.test': ['8.0.0.1'], 'c.test': [] };
const SETS = {
  names: { items: ['+.b.test'], is: [{ domain: 'b.test' }] },
  mixed: { items: ['DOMAIN-SUFFIX,x.a.test', 'IP-CIDR,8.0.0.0/8'], is: [{ domain: 'x.a.test' }, { ip: '8.0.0.0/8' }] },
  ports: { items: ['AND,((DST-PORT,80),(NETWORK,tcp))'], is: [{ port: 80, network: 'tcp' }] },
};

const leaf = fc.constantFrom(
  ...['a.test', 'x.a.test', 'b.test'].map((domain) => ({ domain })),
  ...['9.0.0.0/8', '9.1.0.0/16'].map((ip) => ({ ip })),
  ...Object.keys(SETS).map((set) => ({ set })),
  { port: 80 },
  { network: 'udp' },
);
const { group } = fc.letrec((tie) => {
  const list = fc.array(tie('group'), { minLength: 1, maxLength: 3 });
  const logic = fc.oneof(fc.record({ all: list }), fc.record({ any: list }), fc.record({ not: tie('group') }));
  const both = fc.tuple(leaf, logic).map(([one, other]) => ({ ...one, ...other }));
  return { group: fc.oneof({ maxDepth: 3 }, leaf, logic, both) };
});

function holds({ domain, ip, set, port, network, all, any, not }, asked) {
  const inner = (each) => holds(each, asked);
  return (
    (!domain || `.${asked.host}`.endsWith(`.${domain}`)) &&
    (!ip || asked.addresses.some((address) => cidrContains(ip, address))) &&
    (!set || SETS[set].is.some(inner)) &&
    (!port || port === asked.port) &&
    (!network || network === asked.network) &&
    (!all || all.every(inner)) &&
    (!any || any.some(inner)) &&
    (!not || !inner(not))
  );
}

/** As Clash does it: one rule after another, with a look-up on reaching one that wants it. */
function firstRule(rules, request) {
  const asked = { ...request, addresses: isIP(request.host) ? [request.host] : [] };
  const index = rules.findIndex((rule) => {
    const isReached = holds({ port: rule.port, network: rule.network }, asked);
    if (rule.resolve && isReached) asked.addresses = NAMES[asked.host] ?? asked.addresses;
    return holds(rule, asked);
  });
  return index < 0 ? 'routing.default' : `routing.rules[${index}]`;
}

test('the router finds the rule that trying each in turn finds', async () => {
  const ruleSets = Object.fromEntries(Object.entries(SETS).map(([name, { items }]) => [name, { items }]));
  const rule = fc.tuple(group, fc.boolean()).map(([conditions, wanted]) => {
    const resolve = wanted && /"ip"|"mixed"/.test(JSON.stringify(conditions));
    return { ...conditions, resolve, to: 'direct' };
  });
  const requests = [...Object.keys(NAMES), '9.1.0.1', '8.0.0.1'].flatMap((host) => [
    { host, port: 80, network: 'tcp' },
    { host, port: 443, network: 'udp' },
  ]);
  await fc.assert(
    fc.asyncProperty(fc.array(rule, { maxLength: 5 }), async (rules) => {
      const { route } = await routerOf({ ruleSets, rules }, { names: NAMES });
      for (const request of requests) expect((await route(request.host, request)).rule).toBe(firstRule(rules, request));
    }),
    { seed: 17, numRuns: 200 },
  );
});

test('a name is looked up only when it reaches a rule that could use its address', async () => {
  const ruleSets = {
    names: { items: ['z.test'] },
    quiet: { items: ['IP-CIDR,9.0.0.0/8,no-resolve'] },
    mixed: { items: SETS.mixed.items },
  };
  const rules = [
    { set: ['names', 'quiet'], resolve: true, to: 'reject' },
    { ip: '9.0.0.0/8', user: 'kid', resolve: true, to: 'reject' },
    { domain: 'c.test', to: 'us' },
    { set: 'mixed', resolve: true, to: 'jp' },
    { ip: '9.0.0.0/8', to: 'de' },
  ];
  const names = { ...NAMES, 'home.test': ['192.168.1.1'] };
  const { targets, lookups } = await routerOf({ ruleSets, rules }, { names });
  expect(await targets('c.test', 'x.a.test', 'b.test', 'a.test', 'home.test')).toEqual([
    'us',
    'jp',
    'jp',
    'de',
    'default',
  ]);
  expect(lookups).toEqual(['b.test', 'a.test', 'home.test']);
});

test('under not, a client that is unknown still counts for a refusal and against anything else', async () => {
  const not = { client: '10.0.0.0/8' };
  const { route } = await routerOf({
    rules: [
      { not, to: 'direct' },
      { not, to: 'reject' },
    ],
  });
  expect(await route('a.test', { client: undefined })).toMatchObject({ to: 'reject' });
});

test('a nested user is known in any capitals', async () => {
  const { route } = await routerOf({ rules: [{ not: { user: 'ANN' }, to: 'reject' }] }, { users: [{ name: 'Ann' }] });
  expect(await route('a.test', { user: 'Ann' })).toMatchObject({ to: 'default' });
});

test('the name inside a connection is wanted if a set or a not asks for it, but lifts no refusal', async () => {
  const wantsName = async (...rules) => {
    const ruleSets = { names: { items: ['a.test'] }, addresses: { items: ['8.0.0.0/8'] } };
    return (await (await routerOf({ ruleSets, rules })).route('9.0.0.1')).wantsName;
  };
  expect(await wantsName({ set: 'names', to: 'us' })).toBe(true);
  expect(await wantsName({ set: 'addresses', to: 'us' })).toBe(false);
  expect(await wantsName({ not: { domain: 'a.test' }, to: 'us' })).toBe(true);
  expect(await wantsName({ not: { domain: 'a.test' }, to: 'reject' })).toBe(false);
});

test.each([
  [{ any: [] }, 'rules[0].any: is empty'],
  [{ not: {} }, 'rules[0].not: needs a condition'],
  [{ all: [{ port: 80, domain: '' }] }, 'rules[0].all[0].domain: is empty'],
  [{ not: { port: 80, to: 'us' } }, 'rules[0].not.to: unknown key'],
  [{ not: { time: '09:00-17:00' } }, 'needs routing.timezone'],
  [{ not: { set: 'constructor' } }, 'there is no set "constructor"'],
  [{ set: 'adds' }, 'Did you mean "ads"'],
  [{ domain: 'a.test', resolve: true }, 'rules[0].resolve: is only for a rule with ip or set'],
])('%j is refused', (conditions, cause) => {
  expect(() => profileOf({ ruleSets: { ads: 'ads.list' }, rules: [{ ...conditions, to: 'direct' }] })).toThrow(cause);
});

test('20,000 rules keep their order, and one more is refused', async () => {
  const rules = Array.from({ length: 20_000 }, (_, n) => ({ domain: `n${n % 19_999}.test`, to: 'direct' }));
  const { route } = await routerOf({ rules });
  expect((await route('n0.test')).rule).toBe('routing.rules[0]');
  expect((await route('www.n19998.test')).rule).toBe('routing.rules[19998]');
  expect(() => profileOf({ rules: [...rules, rules[0]] })).toThrow('the limit is 20000');
});
