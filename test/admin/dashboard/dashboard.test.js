/** The page in Chromium, on one native cluster with two exits from five upstreams. The tests run in order. */
import jsQR from 'jsqr';
import { PNG } from 'pngjs';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connectionsOf, connectionsQuery } from '../../../src/admin/api/responses/connections.ts';
import { echo, openEcho } from '../api/connections.js';
import { QUICK_CHECKS } from '../../cluster/shared.js';
import { ask, numberOf, settled } from '../../supervisor/supervision.js';
import { carrier, LAB_HOST, startCluster, startLab } from '../../lab/index.js';
import { bytesOf, fetchAssets } from './assets.js';
import { addressOf, startBrowser } from './browser.js';
import { locatorsOn } from './page.js';

const MARKUP = `<img src=x onerror="alert(1)"><b id='planted'>`;
const PAGES = [
  'Overview',
  'Connections',
  'Sites',
  'Success',
  'Timeline',
  'Upstreams',
  'Subscriptions',
  'Users',
  'Routes',
  'Report',
];
const requests = [];
const mishaps = [];
let lab, cluster, page, profile;

beforeAll(async () => {
  const named = (number) => ({ protocol: 'trojan', name: `🇯🇵 ${MARKUP}\n\x1b[31m${'long'.repeat(12)} ${number}` });
  lab = await startLab({ upstreams: [1, 2, 3, 4, 5].map(named), faults: true });
  const unmatched = Array.from(
    { length: 60 },
    (_, number) => `trojan://p${number}@${LAB_HOST}:${lab.upstreams[0].port}#spare-${number}`,
  );
  lab.origin.routes.set('/list', (_, response) => {
    response.setHeader('subscription-userinfo', 'upload=0; download=25000000000; total=100000000000');
    response.end([...lab.links(), ...unmatched].join('\n'));
  });
  profile = {
    ...QUICK_CHECKS,
    upstreams: undefined,
    subscriptions: [{ url: lab.origin.url('/list', LAB_HOST) }],
    pools: { default: { match: { country: 'jp' }, exits: { min: 2, max: 3 }, objective: 'alive' } },
    routing: { ...QUICK_CHECKS.routing, rules: [{ domain: 'ads.test', to: 'reject' }] },
    speedTest: { url: lab.origin.url('/bytes/200000') },
    swap: { perHour: 0 },
  };
  cluster = await startCluster(lab, { profile, exits: 2 });
  page = await (await startBrowser(lab)).newPage({ viewport: { width: 1360, height: 900 } });
  page.setDefaultTimeout(20_000);
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => mishaps.push(error.message));
  page.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && mishaps.push(line.text()));
  await page.clock.install();
  await page.goto(addressOf(cluster));
});
afterEach(() => expect(mishaps.splice(0)).toEqual([]));
afterAll(() => lab.close());

const { button, dialog, row, sees, told, open, choose } = locatorsOn(() => page);
const exitRow = ({ id }) => row(`${id} ·`);
const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);
const nextPoll = () => page.waitForResponse('**/api/overview');
const twoPolls = () => nextPoll().then(nextPoll);

test('the assets ask for the login, are small, and are not sent twice', async () => {
  const assets = await fetchAssets(cluster);
  expect(bytesOf(assets)).toBeLessThan(200_000);
  for (const { path, status, headers } of assets) {
    expect([path, status, headers['content-encoding']]).toEqual([path, 200, 'gzip']);
    expect(headers['content-security-policy']).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
    expect(headers['x-content-type-options']).toBe('nosniff');
    const again = { 'accept-encoding': 'gzip', 'if-none-match': headers.etag };
    expect((await cluster.admin(path, { headers: again })).status).toBe(304);
    expect((await cluster.admin(path, { login: null })).status).toBe(401);
  }
  expect((await cluster.admin('/')).text).toContain('<!doctype html>');
  expect((await cluster.admin('/assets/..%2Findex.js')).status).toBe(404);
  expect((await cluster.admin('/api/status')).headers['cache-control']).toBe('no-store');
});

test('an exit goes down and is replaced, without a reload', async () => {
  const before = await settled(cluster);
  await sees('running', exitRow(before[0]));
  expect(await exitRow(before[0]).innerText()).toMatch(/🇯🇵 JP/u);
  // A replacement can come between two polls, so there is none until the death has been seen.
  const { upstreams } = await ask(cluster, 'GET', '/api/upstreams?search=planted');
  const spares = upstreams.filter(({ status }) => status !== 'in_use');
  for (const { id } of spares) await ask(cluster, 'POST', `/api/nodes/ban/${id}`);
  const { fault } = lab.upstreams[numberOf(before[0]) - 1];
  fault.reset();
  await exitRow(before[0]).getByText('down', { exact: true }).waitFor();
  await page.locator('.verdict:not(.ok)').waitFor();
  expect(await exitRow(before[0]).locator('.ok').count()).toBe(0);
  for (const { id } of spares) await ask(cluster, 'POST', `/api/nodes/unban/${id}`);
  await exitRow(before[0]).waitFor({ state: 'detached' });
  const successor = (await settled(cluster)).find(({ id }) => !before.some((exit) => exit.id === id));
  await sees('running', exitRow(successor));
  await sees(new RegExp(`${before[0].id} .* went down and was replaced by ${successor.id} `), page.getByRole('status'));
  fault.heal();
  await open('Timeline');
  await sees(successor.id);
});

test('a swap by keyboard alone, whose menu and focus outlast updates', async () => {
  await open('Overview');
  const [old] = await settled(cluster);
  await exitRow(old).waitFor();
  const isOnRow = () => exitRow(old).evaluate((element) => element.contains(document.activeElement));
  await cluster.until(() => page.keyboard.press('Tab').then(isOnRow), { everyMs: 0 });
  expect(await focused()).toBe('Select');
  for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
  await page.keyboard.press('ArrowDown');
  await twoPolls();
  expect(await focused()).toBe('Test speed');
  await page.keyboard.press('Escape');
  expect(await focused()).toMatch(/^Actions for/);
  for (const key of ['Enter', 'Enter']) await page.keyboard.press(key);
  await dialog().waitFor();
  expect(await focused()).toBe('Cancel');
  await page.keyboard.press('Escape');
  await dialog().waitFor({ state: 'detached' });
  expect((await settled(cluster)).map(({ id }) => id)).toContain(old.id);
  for (const key of ['Enter', 'Enter', 'Tab', 'Enter']) await page.keyboard.press(key);
  await told(/serves, and .* is draining/);
  await exitRow(old).waitFor({ state: 'detached' });
  expect((await settled(cluster)).map(({ name }) => name)).not.toContain(old.name);
});

test("a pool and its exits are steered, and a refusal is shown in the API's words", async () => {
  const [exit] = await settled(cluster);
  await button('Scale down').click();
  await told('default is at its minimum of 2 exits');
  await page.getByRole('button', { name: /^Strategy/ }).click();
  await page.getByRole('button', { name: /^round robin/ }).click();
  await button('Strategy: round robin').waitFor();
  await choose(exitRow(exit), 'Test speed');
  await told(/\d Mbit\/s/);
  await choose(exitRow(exit), 'Pin');
  await sees('pinned', exitRow(exit));
  await choose(exitRow(exit), 'Unpin');
  await told('is not pinned');
  await button('Scale up').click();
  await sees(/of 3 serving/);
  await choose(exitRow(exit), 'Drain', { confirm: true });
  await told('its upstream is set aside');
});

test('upstreams are paged, sorted, searched, banned and unbanned', async () => {
  await open('Upstreams');
  await button('Next').click();
  await expect.poll(() => row('').count(), { timeout: 10_000 }).toBe(15);
  await page.getByRole('button', { name: /^Name/ }).click();
  await page.locator('[aria-sort=ascending]', { hasText: 'Name' }).waitFor();
  await page.getByRole('button', { name: /^Name/ }).click();
  await sees(/^spare-5?9$/, row('').first());
  await page.getByRole('searchbox').fill('spare-42');
  await sees('1 of 65');
  await choose(row('spare-42'), 'Ban', { confirm: true });
  await sees('banned', row('spare-42'));
  await choose(row('spare-42'), 'Unban');
  await told('spare-42 may be used again');
  expect(await page.getByRole('searchbox').inputValue()).toBe('spare-42');
});

test('a subscription shows its data and is refreshed', async () => {
  await open('Subscriptions');
  await sees('25 GB of 100 GB');
  const fetched = lab.origin.hits('/list');
  await button('Refresh now').click();
  await told('up to date');
  expect(lab.origin.hits('/list')).toBe(fetched + 1);
});

test('the route tester names the rule, and tries a URL through every exit', async () => {
  await open('Routes');
  await page.getByLabel('Destination').fill('ads.test');
  await page.keyboard.press('Enter');
  await sees('ads.test, port 443 → reject');
  await page.getByLabel('Destination').fill(lab.origin.url('/status/202'));
  await button('Try it through every exit').click();
  await sees('status 202');
  expect(lab.origin.hits('/status/202')).toBeGreaterThanOrEqual(await row('status 202').count());
});

test('a site shows the exit that it avoids and why, and is found, moved and forgotten', async () => {
  const visit = (host) => carrier(cluster.socks, lab.origin.tlsUrl('/who', host));
  for (const host of ['picky.test', 'plain.test']) await visit(host);
  await ask(cluster, 'POST', '/api/sites/feedback', { site: 'picky.test', status: 429 });
  await open('Overview');
  await sees('100%', page.locator('[data-label=Success]'));
  await open('Sites');
  for (const text of ['an app reported status 429 · ends in 10 min', MARKUP]) await sees(text, row('picky.test'));
  await page.getByRole('searchbox').fill('https://www.PLAIN.test/');
  await row('picky.test').waitFor({ state: 'detached' });
  await choose(row('plain.test'), 'Move', { confirm: true });
  await sees('it was moved on request', row('plain.test'));
  await choose(row('plain.test'), 'Forget');
  await told('what was learned of plain.test is forgotten');
  await button('Forget all').click();
  await button('Forget all', dialog()).click();
  await told('what was learned of 1 site is forgotten');
  // The test of a phone's width needs a row with an avoided exit.
  await ask(cluster, 'POST', '/api/sites/feedback', { site: 'picky.test' });
});

const closer = (host) => page.getByRole('button', { name: `Close ${host}:` });

test('a connection shows its rule and server, and stays under the pointer while others come and go', async () => {
  const [kept, target, leaving] = [
    await openEcho(lab, cluster.socks, 'kept.test'),
    await openEcho(lab, cluster.socks, 'target.test'),
    await openEcho(lab, cluster.socks, 'leaving.test'),
  ];
  await open('Connections');
  for (const text of ['routing.default', MARKUP]) await sees(text, row('target.test'));
  await closer('target.test').hover();
  const place = await closer('target.test').boundingBox();
  for (const host of ['new-1.test', 'new-2.test']) await openEcho(lab, cluster.socks, host);
  leaving.resetAndDestroy();
  await sees('ended', row('leaving.test'));
  expect(await closer('target.test').boundingBox()).toEqual(place);
  await page.mouse.down().then(() => page.mouse.up());
  await button('Close connection', dialog()).click();
  await cluster.until(() => target.destroyed);
  await echo(kept);
  await page.mouse.move(0, 0);
  await expect
    .poll(() => row('').locator('.title .name').allInnerTexts(), { timeout: 10_000 })
    .toEqual(['new-2', 'new-1', 'kept'].map((name) => `${name}.test:${lab.origin.echo.port}`));
  await button('Pause').click();
  kept.resetAndDestroy();
  await sees('ended', row('kept.test'));
  await button('Resume').click();
  await row('kept.test').waitFor({ state: 'detached' });
});

test('a connection is found and closed by keyboard alone, and the focus keeps its place', async () => {
  const socket = await openEcho(lab, cluster.socks, 'wanted.test');
  await openEcho(lab, cluster.socks, 'other.test');
  await page.getByRole('searchbox').fill('WANTED');
  await sees('1 of 2');
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await dialog().waitFor();
  for (const key of ['Tab', 'Enter']) await page.keyboard.press(key);
  await cluster.until(() => socket.destroyed);
  await sees('0 of 1');
  expect(await focused()).toMatch(/^Close wanted\.test/);
});

test('of 5,000 connections the newest are shown, and one that only drops off the list has not ended', async () => {
  await openEcho(lab, cluster.socks, 'model.test');
  const [model] = (await ask(cluster, 'GET', '/api/connections')).connections;
  const numbered = (_, n) => ({ ...model, id: `${n}`, host: `n${n}.test`, started_at: new Date(n).toISOString() });
  let count = 5000;
  await page.route('**/api/connections?*', (route) => {
    const query = connectionsQuery.parse(Object.fromEntries(new URL(route.request().url()).searchParams));
    return route.fulfill({ json: connectionsOf(Array.from({ length: count }, numbered), query) });
  });
  onTestFinished(() => page.unrouteAll());
  await page.getByRole('searchbox').fill('');
  await sees('5,000 open · the newest 100');
  await closer('n4999.test').hover();
  count += 50;
  await sees('5,050 open · rows held in place');
  expect([await row('').count(), await row('ended').count()]).toEqual([100, 0]);
  await page.getByRole('searchbox').fill('n7.test');
  await closer('n7.test').waitFor();
});

test('the first user is warned of, added, and given a password and a QR code that work', async () => {
  await open('Users');
  await button('Add a user').click();
  await sees('This is the first user', dialog());
  await page.getByLabel('Name').fill('ann');
  await page.getByLabel('Quota').fill('plenty');
  await button('Add').click();
  await sees('a size such as 50GB', page.getByRole('alert'));
  await page.getByLabel('Quota').fill('1234MB/month');
  await twoPolls();
  await page.keyboard.press('Enter');
  const password = await page.getByLabel('Made-up password').inputValue();
  const { data, width, height } = PNG.sync.read(await page.getByAltText('QR code').screenshot());
  const { link } = await ask(cluster, 'GET', '/api/users/ann/link');
  expect(jsQR(new Uint8ClampedArray(data), width, height).data).toBe(link);
  expect(await carrier({ ...cluster.socks, user: 'ann', password }, lab.origin.url())).toEqual(expect.any(Number));
  await button('Close').click();
  await button('QR code').click();
  await page.getByAltText('QR code').waitFor();
  expect(await page.getByLabel('Made-up password').count()).toBe(0);
  await button('Close').click();
});

test("a laptop's screen has room for an exit's name", async () => {
  await open('Overview');
  const name = page.locator('tr:has(.score) td.title').first();
  expect((await name.boundingBox()).width).toBeGreaterThan(100);
});

test('foreign text stays text, and no page scrolls sideways on a phone', async () => {
  const password = 'a-lab-password';
  await ask(cluster, 'PATCH', '/api/users/ann', { password });
  await openEcho(lab, { ...cluster.socks, user: 'ann', password }, `${'long'.repeat(15)}.test`);
  const exit = (await cluster.nodes()).find(({ status }) => status === 'running');
  await ask(cluster, 'POST', '/api/select', { target: exit.id });
  await page.setViewportSize({ width: 320, height: 740 });
  for (const title of PAGES) {
    await open(title);
    if (title === 'Success') await page.getByLabel('Group').selectOption('exit');
    if (PAGES.indexOf(title) < 6) await sees(MARKUP, page.getByRole('main'));
    if (title === 'Overview') await sees('by hand');
    expect(await page.locator('#planted, img[src=x]').count(), title).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth), title).toBeLessThanOrEqual(320);
  }
  await ask(cluster, 'DELETE', '/api/select');
  await page.setViewportSize({ width: 1360, height: 900 });
});

test('a user is edited, disabled, given new links and removed', async () => {
  await open('Users');
  await choose(row('ann'), 'Edit');
  await page.getByLabel('Last day').fill('2099-06-30');
  await page.getByText('a port of their own').click();
  await page.getByLabel('That port speaks').selectOption('socks');
  await page.getByLabel('Their login may choose').selectOption('any pool');
  await twoPolls();
  expect(await page.getByLabel('That port speaks').inputValue()).toBe('socks');
  await button('Save').click();
  await dialog().waitFor({ state: 'detached' });
  expect(await ask(cluster, 'GET', '/api/users')).toMatchObject([
    { expires_at: '2099-07-01T00:00:00.000Z', quota_bytes: 1234e6, choose: true },
  ]);
  await choose(row('ann'), 'Disable', { confirm: true });
  await sees('disabled', row('ann'));
  const subscription = async () => (await ask(cluster, 'GET', '/api/users/ann/link')).subscription_url;
  const before = await subscription();
  await choose(row('ann'), 'Revoke links', { confirm: true });
  await button('Close', dialog()).click();
  await told('ann has new links');
  expect(await subscription()).not.toBe(before);
  await choose(row('ann'), 'Remove', { confirm: true });
  await sees('There are no users.');
});

test('it says when the supervisor is lost, and recovers by itself', async () => {
  await open('Overview');
  const notice = page.getByRole('alert').filter({ hasText: 'Lost the supervisor' });
  await cluster.kill('supervisor');
  await notice.waitFor();
  expect(await page.locator('.verdict').isVisible()).toBe(false);
  await cluster.start({ exits: 1 });
  await notice.waitFor({ state: 'detached' });
});

/** Runs the page's timers ahead, and counts the requests up to a marker that is sent after them. */
async function requestsWithin(ms) {
  const from = requests.length;
  await page.clock.runFor(ms);
  const marker = page.waitForRequest('**/sub/marker');
  await page.evaluate(() => void fetch(`${location.origin}/sub/marker`));
  await marker;
  return requests.slice(from).filter((url) => url.includes('/api/')).length;
}

test('it polls little while hidden', async () => {
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, 'hidden', { value, configurable: true });
      document.dispatchEvent(new Event('visibilitychange'));
    }, value);
  await setHidden(true);
  // The poll that was already due.
  await requestsWithin(10_000);
  expect(await requestsWithin(20_000)).toBe(0);
  expect(await requestsWithin(20_000)).toBe(0);
  await Promise.all([page.waitForResponse('**/api/overview', { timeout: 5000 }), setHidden(false)]);
});

test('it stops asking once the login is refused', async () => {
  await cluster.writeProfile({ ...profile, admin: { password: 'another-admin-password' } });
  await cluster.kill('supervisor', 'SIGHUP');
  await sees('The login is no longer accepted');
  await open('Routes');
  expect(await requestsWithin(120_000)).toBe(0);
});

test('no request has left the origin', () => {
  const hosts = requests.filter((url) => !url.startsWith('data:')).map((url) => new URL(url).host);
  expect([...new Set(hosts)]).toEqual([`127.0.0.1:${cluster.ports.admin}`]);
});
