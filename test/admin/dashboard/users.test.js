/** The Users and Routes pages in Chromium, checked against real traffic on one cluster. The tests run in order. */
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { carrier, request, startCluster, startLab } from '../../lab/index.js';
import { ask } from '../../supervisor/supervision.js';
import { addressOf, startBrowser } from './browser.js';

const user = (name, fields) => ({ name, password: `${name}-password`, ...fields });
const PROFILE = {
  users: [
    user('pat', { quota: '1GB' }),
    user('rob'),
    user('old', { expires: '2020-01-01' }),
    user('far', { allow: '127.0.0.9' }),
  ],
  routing: {
    rules: [
      { user: 'pat', domain: 'pats.test', to: 'reject' },
      { device: 'iphone', to: 'reject' },
    ],
  },
};
const anExit = expect.any(Number);
const mishaps = [];
let lab, cluster, page;

beforeAll(async () => {
  lab = await startLab({ upstreams: ['trojan', 'vless'] });
  cluster = await startCluster(lab, { profile: PROFILE, exits: 2 });
  page = await (await startBrowser(lab)).newPage({ viewport: { width: 1360, height: 900 } });
  page.setDefaultTimeout(20_000);
  page.on('pageerror', (error) => mishaps.push(error.message));
  await page.goto(`${addressOf(cluster)}#users`);
});
afterEach(() => expect(mishaps.splice(0)).toEqual([]));
afterAll(() => lab.close());

const button = (name, within = page) => within.getByRole('button', { name, exact: true });
const dialog = () => page.getByRole('dialog');
const card = (name) => page.getByRole('region', { name });
const row = (name) => card('Who may connect').locator('tbody tr', { has: page.getByText(name, { exact: true }) });
const sees = (text, within = page) => within.getByText(text).first().waitFor();
const open = (title) => page.getByRole('link', { name: title }).click();
const expectNames = (...names) =>
  expect.poll(() => card('Who may connect').locator('.name').allInnerTexts(), { timeout: 20_000 }).toEqual(names);
const as = (name, password = `${name.toLowerCase()}-password`) => ({ ...cluster.socks, user: name, password });
const reach = (proxy, host) => carrier(proxy, lab.origin.url('/who', host));
const usedBy = async (name) => (await ask(cluster, 'GET', '/api/users')).find((each) => each.name === name).used_bytes;
const route = async (name) => JSON.parse((await cluster.cli('route', 'a.test', '--user', name, '--json')).stdout);

async function choose(name, label, warning = /./) {
  await button(`Actions for ${name}`).click();
  await page.getByRole('menuitem', { name: label, exact: true }).click();
  await sees(warning, dialog());
  await button(label, dialog()).click();
}

async function reload(changes) {
  await cluster.writeProfile({ ...PROFILE, ...changes });
  return ask(cluster, 'POST', '/api/reload');
}

test('users are sorted and searched', async () => {
  await request(as('rob'), lab.origin.url('/bytes/100000'));
  await expectNames('far', 'old', 'pat', 'rob');
  await page.getByRole('button', { name: /^Used/ }).click();
  await expectNames('rob', 'far', 'old', 'pat');
  await page.getByRole('searchbox').fill('EXPIRED');
  await expectNames('old');
  await page.getByRole('searchbox').fill('nobody');
  await sees('No user matches.');
  await page.getByRole('searchbox').fill('');
});

test('a form that is being saved cannot be cancelled', async () => {
  let release;
  const held = new Promise((resolve) => (release = resolve));
  await page.route('**/api/users/old', (request) => held.then(() => request.continue()), { times: 1 });
  await button('Actions for old').click();
  await page.getByRole('menuitem', { name: 'Edit' }).click();
  await button('Save').click();
  await button('Saving…').waitFor();
  await page.keyboard.press('Escape');
  expect([await button('Cancel').isDisabled(), await button('Close').isDisabled()]).toEqual([true, true]);
  release();
  await dialog().waitFor({ state: 'detached' });
});

test('an override is shown at its user, and is undone', async () => {
  await choose('pat', 'Disable');
  await sees('enabled is overridden (the profile has true)', row('pat'));
  expect(await reach(as('pat'))).toBeUndefined();
  await choose('pat', 'Undo enabled');
  await row('pat').getByText('overridden').waitFor({ state: 'detached' });
  expect(await reach(as('pat'))).toEqual(anExit);
});

test('revoking links that hold the password replaces it, and shows the new one', async () => {
  const { subscription_url: url } = await ask(cluster, 'GET', '/api/users/pat/link');
  await choose('pat', 'Revoke links', 'hold their password, so that is replaced too');
  const password = await page.getByLabel('Made-up password').inputValue();
  expect(await page.getByLabel('socks5 link').inputValue()).toContain(password);
  expect([await reach(as('pat')), await reach(as('pat', password))]).toEqual([undefined, anExit]);
  expect((await request(undefined, url)).status).toBe(404);
  await button('Close').click();
});

test('a user whom a rule names is removed with a warning, and restored', async () => {
  await choose('pat', 'Remove');
  await sees('names "pat", who is not a user', page.getByRole('log'));
  expect((await reload()).notes).toEqual([expect.stringMatching(/routing.rules\[0\]: names "pat"/)]);
  expect(await reach(as('rob'), 'pats.test')).toEqual(anExit);
  await button('Restore', card('Removed here')).click();
  await button('Restore', dialog()).click();
  await row('pat').waitFor();
  expect([await reach(as('pat')), await reach(as('pat'), 'pats.test')]).toEqual([anExit, undefined]);
});

test("a count follows a change of capitals, and not a removed user's name", async () => {
  await ask(cluster, 'POST', '/api/users', user('kim'));
  await reach(as('kim'));
  await ask(cluster, 'DELETE', '/api/users/kim');
  const before = await usedBy('rob');
  await reload({ users: [...PROFILE.users.with(1, user('rob', { name: 'Rob' })), user('kim', { enabled: false })] });
  expect([await usedBy('Rob'), await usedBy('kim')]).toEqual([before, 0]);
  await reach(as('Rob'));
  const { users } = await ask(cluster, 'GET', '/api/usage');
  const robs = users.filter(({ name }) => /^rob$/i.test(name));
  expect(robs.map((each) => each.up_bytes + each.down_bytes)).toEqual([await usedBy('Rob')]);
  await ask(cluster, 'PATCH', '/api/users/Rob', { quota: '50kB' });
});

test.each([
  ['kim', 'is disabled'],
  ['old', 'expired on'],
  ['Rob', 'has used up their quota'],
  ['far', 'is not among the addresses'],
  ['pta', 'the name or the password is wrong'],
])('the route of %s is the refusal that they get: %s', async (name, words) => {
  const { headers } = await request({ ...as(name), ...cluster.http }, lab.origin.url());
  const reason = headers['x-exitpool-reason'];
  expect(reason).toContain(words);
  await open('Routes');
  await page.getByLabel('Destination').fill('a.test');
  await page.getByLabel('User', { exact: true }).fill(name);
  await button('Show the route').click();
  await sees('a.test, port 443 → reject');
  await sees(`Reason: ${reason}`);
});

test('a route is asked with a User-Agent, and a mistyped key is named', async () => {
  await page.getByLabel('User', { exact: true }).fill('pat');
  await page.getByLabel('User-Agent').fill('Mozilla (iPhone)');
  await button('Show the route').click();
  await sees('Rule: routing.rules[1]');
  await page.getByLabel('Destination').fill('https://a.test');
  await button('Show the route').click();
  await sees('rules see it only in plain HTTP');
  await page.getByLabel('User-Agent').fill('');
  const rule = { name: 'n', condition: { user: 'nobody' }, action: 'reject', priorty: 1 };
  const added = await ask(cluster, 'POST', '/api/load-balancer/rules', rule);
  const asked = await ask(cluster, 'GET', '/api/route?destination=a.test&user=pat&useragent=x');
  expect([...added.warnings, ...asked.warnings].join()).toMatch(/"priorty" is ignored.*Did you mean "user_agent"/);
  const { rules } = await ask(cluster, 'GET', '/api/load-balancer/rules');
  expect(rules).toMatchObject([{ warnings: [expect.stringContaining('"nobody", who is not a user')] }]);
});

test('a trial follows a redirect, speaks plain HTTP and UDP, and goes with its question', async () => {
  const trial = card('Through every exit');
  async function expectTrial(destination, verdict, outcome) {
    await page.getByLabel('Destination').fill(destination);
    await trial.waitFor({ state: 'detached' });
    await button('Try it through every exit').click();
    await sees(verdict, trial);
    expect(await trial.getByText(outcome, { exact: true }).count()).toBe(2);
  }
  const { http, udp } = lab.origin.ports;
  lab.origin.routes.set('/moved', (_, response) => response.writeHead(302, { location: '/status/403' }).end());
  await expectTrial(lab.origin.url('/moved'), /turns every exit away: redirected to .*403/, 'fails');
  await expectTrial(`a.test:${http}/who`, 'answers through 2 exits', 'works');
  expect((await cluster.cli('doctor', `a.test:${http}/who`)).stdout).toMatch(/ok +site via .*status 200/);
  await page.getByLabel('Network').selectOption('udp');
  await expectTrial(`a.test:${udp}`, 'by UDP answers through 2 exits', 'works');
  await button('Show the route').click();
  await trial.waitFor({ state: 'detached' });
  await reload({ users: [PROFILE.users[1]], health: { timeout: '2s' } });
  const { results, verdict } = await ask(cluster, 'POST', '/api/doctor/site', {
    url: `a.test:${http}`,
    network: 'udp',
  });
  expect([results.map(({ ok }) => ok), verdict]).toEqual([[false, false], expect.stringMatching(/by UDP/)]);
});

test('the login is dropped once the page shows no user, and the command knows a quota with no cluster', async () => {
  await ask(cluster, 'PATCH', '/api/users/rob', { quota: '50kB' });
  expect(await route('rob')).toMatchObject({ to: 'reject', denied: 'over_quota' });
  await open('Users');
  await choose('rob', 'Remove');
  await sees('There are no users.');
  await button('Stop asking for a password').click();
  await button('Stop asking for a password', dialog()).click();
  await sees('The proxy asks for no password');
  expect(await reach(cluster.socks)).toEqual(anExit);
  await cluster.stop();
  for (const args of [
    ['restore', 'rob'],
    ['set', 'rob', '--quota', '50kB'],
  ])
    await cluster.cli('users', ...args);
  expect(await route('rob')).toMatchObject({ to: 'reject', denied: 'over_quota' });
});
