/** What real connections show, by the API and the commands, on one cluster with three exits. The tests run in order. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { searchFor } from '../../../src/admin/api/responses/sites.ts';
import { hostIn } from '../../../src/routing/address.ts';
import { ask, numberOf } from '../../supervisor/supervision.js';
import { carrier, startCluster, startLab } from '../../lab/index.js';
import { filesHolding } from './files.js';

let lab, cluster;
beforeAll(async () => {
  const named = (number) => ({ protocol: 'trojan', name: `\x1b[31mup-${number}` });
  lab = await startLab({ upstreams: [1, 2, 3].map(named) });
  const pools = { default: { exits: 3, affinity: 'site', objective: 'alive' } };
  const sites = { groups: { shop: ['shop.test', 'shop-login.test'] } };
  cluster = await startCluster(lab, { profile: { pools, sites }, exits: 3 });
});
afterAll(() => lab.close());

const get = (path) => ask(cluster, 'GET', path);
const visit = (host) => carrier(cluster.socks, lab.origin.tlsUrl('/who', host));
const find = async (search) => (await get(`/api/sites?search=${encodeURIComponent(search)}`)).sites;
const feedback = (body) => cluster.api('POST', '/api/sites/feedback', body);
const nameOf = (number) => expect.stringContaining(`up-${number}`);

test('all is well only once connections have been answered', async () => {
  const idle = await get('/api/status');
  expect(idle.verdict).toMatchObject({ level: 'ok', text: expect.stringMatching(/^Checks pass.*no new connection/) });
  expect(idle.nodes.map((node) => [node.success_rate, node.answer_ms])).toEqual(Array(3).fill([null, null]));
  let number;
  const { verdict, nodes } = await cluster.until(async () => {
    // The supervisor may not be listening to the gateway yet.
    number = await visit('first.test');
    const status = await get('/api/status');
    return status.verdict.text.startsWith('All is well') && status;
  });
  expect(verdict.pools).toMatchObject([{ name: 'default', level: 'ok', connections: { failed: 0 } }]);
  expect(nodes.find((node) => numberOf(node) === number)).toMatchObject({
    success_rate: 1,
    answer_ms: expect.any(Number),
  });
});

test('a site that resets an exit avoids it, which shows in the success rate and the metrics', async () => {
  const home = await visit('www.picky.test');
  lab.origin.shutOut('www.picky.test', [home], 'reset');
  const next = await visit('www.picky.test');
  const [{ avoided, ...site }] = await find('https://WWW.Picky.test./login?next=1');
  expect(site).toMatchObject({ site: 'picky.test', pool: 'default', upstream: nameOf(next) });
  expect(avoided).toMatchObject([{ upstream: nameOf(home), reason: 'connections were closed unanswered' }]);
  expect(Date.parse(avoided[0].until)).toBeGreaterThan(Date.now());

  const node = await cluster.until(async () => (await cluster.nodes()).find(({ outcomes }) => outcomes.reset > 0));
  expect([numberOf(node), node.status, node.success_rate < 1]).toEqual([home, 'running', true]);
  const metrics = await get('/metrics');
  expect(metrics).toContain(
    `exit_outcomes_total{pool="default",slot="${node.slot}",outcome="reset"} ${node.outcomes.reset}`,
  );
  expect(metrics).toMatch(/pool_outcomes_total{pool="default",outcome="answered"} [1-9]/);
  expect(metrics).not.toContain('picky');
  const [status, sites] = await Promise.all([cluster.cli('status'), cluster.cli('sites', 'pick')]);
  expect(status.stdout).toMatch(new RegExp(`up-${home} .* running +\\d{1,2}% `));
  expect(sites.stdout).toMatch(new RegExp(`picky.test +default .*up-${next} .*up-${home} +10 min +connections were`));
  expect(sites.stdout).not.toContain('\x1b');
});

test('feedback moves a whole group once, however many apps report the refusal', async () => {
  const home = await visit('shop.test');
  const answers = await Promise.all([1, 2, 3].map(() => feedback({ site: 'Id.Shop-Login.test.', status: 403 })));
  expect(answers.map(({ body }) => body.moves[0].outcome).sort()).toEqual(['already', 'already', 'moved']);
  expect([1, 2, 3].filter((number) => number !== home)).toContain(await visit('shop.test'));
  expect(await find('shop-log')).toMatchObject([
    { site: 'shop.test', avoided: [{ upstream: nameOf(home), reason: 'an app reported status 403' }] },
  ]);
});

test('a late report does not move a site again, where it had several connections at once', async () => {
  await Promise.all(Array(8).fill('busy.test').map(visit));
  const report = async () => (await feedback({ site: 'busy.test', status: 429 })).body.moves[0].outcome;
  expect(await report()).toBe('moved');
  await visit('busy.test');
  expect(await report()).toBe('already');
  await ask(cluster, 'DELETE', '/api/sites/busy.test');
});

test('`sites move` goes through the exits and then fails, and `sites forget` opens them again', async () => {
  const moved = await cluster.cli('sites', 'move', 'https://shop.test/cart', '--json');
  expect(JSON.parse(moved.stdout).moves).toMatchObject([{ outcome: 'moved', to: nameOf(await visit('shop.test')) }]);
  expect(await cluster.cli('sites', 'move', 'shop.test')).toMatchObject({
    exitCode: 1,
    stdout: expect.stringContaining('no other exit is left'),
  });
  expect(await get('/api/sites?limit=1')).toMatchObject({ matching: 4, sites: [{ rests_until: expect.any(String) }] });
  expect((await cluster.cli('sites', 'forget', 'shop.test')).stdout).toBe(
    'What was learned of shop.test is forgotten.',
  );
  expect(await find('shop')).toMatchObject([{ avoided: [], rests_until: null }]);
  expect(await find('picky')).toMatchObject([{ avoided: [{}] }]);
});

test.each([
  ['POST /api/sites/feedback', {}, 400, /site/],
  ['POST /api/sites/feedback', { site: 'not a host' }, 400, /host name or a URL/],
  ['POST /api/sites/feedback', { site: 'first.test', state: 403 }, 400, /state/],
  ['POST /api/sites/feedback', { site: 'first.test', status: 4030 }, 400, /status/],
  ['POST /api/sites/feedback', { site: 'first.test', session: 's1', user: 'ann' }, 404, /no session "s1"/],
  ['POST /api/sites/feedback', { site: 'never.test' }, 404, /never.test is on no exit/],
  ['GET /api/sites?serach=a', undefined, 400, /serach/],
  ['DELETE /api/sites?site=picky.test', undefined, 400, /site/],
  ['DELETE /api/sites/', undefined, 400, /host name/],
])('%s with %j answers %d', async (request, body, status, message) => {
  expect(await cluster.api(...request.split(' '), body)).toMatchObject({
    status,
    body: { error: { message: expect.stringMatching(message) } },
  });
});

test('a site is blamed once it fails through exits that work', async () => {
  expect((await get('/api/alerts')).verdict.blame).toBe(null);
  lab.origin.shutOut('gone.test', [1, 2, 3], 'reset');
  expect(await visit('gone.test')).toBe(undefined);
  await cluster.until(async () => (await get('/api/alerts')).verdict.blame === 'site');
  expect((await get('/api/alerts')).verdict.text).toMatch(/^3 exits serve.* 1 of \d+ connections got no answer/);
});

test("everything is forgotten at once, and no site's name has reached the disk", async () => {
  expect(await ask(cluster, 'DELETE', '/api/sites')).toMatchObject({ forgotten: 2 });
  expect((await find('')).flatMap(({ avoided }) => avoided)).toEqual([]);
  await feedback({ site: 'first.test' });
  await cluster.stop();
  expect(await filesHolding(cluster.dir, /(first|picky|gone)\.test/)).toEqual([]);
  expect(await cluster.log()).not.toMatch(/(first|picky|gone)\.test/);
});

test.each([
  [' WWW.Example.com. ', 'www.example.com'],
  ['example.com:8443', 'example.com'],
  ['wss://ann:secret@example.com/a?b#c', 'example.com'],
  ['bücher.example', 'xn--bcher-kva.example'],
  ['2001:DB8::1', '2001:db8::1'],
  ['[2001:db8::1]:443', '2001:db8::1'],
  ['', undefined],
  ['https://', undefined],
])('%j names the host %s', (written, host) => expect(hostIn(written)).toBe(host));

test('a search keeps part of a name or an address', () => {
  expect(['10.1', '10.1.', 'example.', 'example.com.'].map(searchFor)).toEqual([
    '10.1',
    '10.1.',
    'example.',
    'example.com',
  ]);
});
