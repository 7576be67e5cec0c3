/** Steering two pools that share servers, and finding one's way in a long list. The tests run in order. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, LAB_HOST, startCluster, startLab } from '../../lab/index.js';
import { ask } from '../../supervisor/supervision.js';
import { addressOf, startBrowser } from './browser.js';
import { locatorsOn } from './page.js';

let lab, cluster, page;
const { button, dialog, row, sees, told, open, choose } = locatorsOn(() => page);
const card = (pool) => page.getByRole('region', { name: `Pool ${pool}` });

beforeAll(async () => {
  lab = await startLab({ upstreams: ['🇺🇸 one', '🇯🇵 two', '🇯🇵 three'].map((name) => ({ protocol: 'trojan', name })) });
  const unmatched = Array.from({ length: 110 }, (_, n) => `trojan://p${n}@${LAB_HOST}:1#spare-${n}`);
  const pools = {
    default: { match: { country: ['us', 'jp'] }, exits: { min: 1, max: 3 }, objective: 'alive' },
    jp: { match: { country: 'jp' }, exits: 1, fallback: [] },
    video: { label: '📺 <b>视频</b>', match: { country: 'us' }, select: 'jp', choices: ['jp', 'reject'], exits: 1 },
  };
  const routing = { rules: [{ domain: 'video.test', to: 'video' }] };
  const profile = { upstreams: [...lab.links(), ...unmatched], pools, routing, swap: { perHour: 0 } };
  cluster = await startCluster(lab, { profile, exits: 2 });
  page = await (await startBrowser(lab)).newPage({ viewport: { width: 1360, height: 900 } });
  page.setDefaultTimeout(30_000);
  await page.goto(addressOf(cluster));
});
afterAll(() => lab.close());

test("an exit shows HAProxy's name for it beside its own", async () => {
  const [{ id, slot }] = await cluster.nodes();
  await sees(`${id} · ${slot} ·`);
});

test('a server in two pools is pinned in the one that was chosen, and its card undoes that', async () => {
  await open('Upstreams');
  await choose(row('three'), 'Pin in jp');
  await sees('pinned in jp', row('three'));
  expect((await ask(cluster, 'GET', '/api/status')).overrides).toMatchObject([{ pool: 'jp', kind: 'pin' }]);
  await open('Overview');
  await button('Undo', card('jp').getByRole('listitem').filter({ hasText: 'three is pinned' })).click();
  await told('is not pinned in jp any more');
});

const carrierTo = (host) => carrier(cluster.socks, lab.origin.url('/who', host));

test('one click on an upstream or an exit makes it carry the traffic', async () => {
  await open('Upstreams');
  await button('Select', row('three')).click();
  await told('three is selected in default');
  expect(await carrierTo('any.test')).toBe(3);
  await open('Overview');
  const standby = card('default').locator('tbody tr', { hasText: 'standby' });
  const number = (await standby.innerText()).includes('one') ? 1 : 2;
  await button('Select', standby).click();
  await told(/(one|two) is selected in default/);
  expect(await carrierTo('any.test')).toBe(number);
  await button('Undo', card('default')).click();
  await told('default chooses its servers by itself');
  await ask(cluster, 'POST', '/api/load-balancer/scale-down/default');
  await ask(cluster, 'DELETE', '/api/load-balancer/overrides/default');
});

test('a pool that points shows its label and its menu, where a click sends it elsewhere', async () => {
  const video = card('video (📺 <b>视频</b>)');
  await sees('leads to jp', video);
  await button('reject', video).click();
  await told('video leads to reject');
  expect(await carrierTo('video.test')).toBeUndefined();
  await video.getByRole('button', { name: 'Pick a server' }).click();
  await dialog().getByRole('button', { name: 'one' }).click();
  await told('one is selected in video');
  expect(await carrierTo('video.test')).toBe(1);
  await sees('selected', video.locator('tbody'));
  await button('Undo', video).click();
  await sees('leads to jp', video);
});

test('a cap shows on its card in place of the range, until it is undone', async () => {
  await button('Scale up', card('default')).click();
  await sees('2 of 2 serving · scales from 2 to 3', card('default'));
  await button('Scale down', card('default')).click();
  await sees('keeps at most 1 exit, until you undo that', dialog());
  await button('Scale down', dialog()).click();
  await sees('keeps at most 1 exit, where the profile says 1 to 3', card('default'));
  expect(await card('default').innerText()).not.toContain('scales from');
  await button('Undo', card('default')).click();
  await sees('scales from 1 to 3', card('default'));
});

test("a ban of a pool's last server is warned of, and so is a pin that lifts a ban", async () => {
  await open('Upstreams');
  await choose(row('two'), 'Ban');
  expect(await dialog().innerText()).not.toContain('last server');
  await button('Ban', dialog()).click();
  await sees('banned', row('two'));
  await choose(row('three'), 'Ban');
  await sees('jp has no other working server, so its new connections fail', dialog());
  await button('Cancel').click();
  await choose(row('two'), 'Pin in jp');
  await sees('Pinning it lifts the ban', dialog());
  await button('Pin in jp', dialog()).click();
  await told('lifts its ban');
});

test('paging returns to the top, and Back keeps the page and the search', async () => {
  await button('Next').click();
  await sees('51 to 100');
  expect(await page.evaluate(() => window.scrollY)).toBe(0);
  await open('Timeline');
  await page.goBack();
  await sees('51 to 100');
  await page.getByRole('searchbox').fill('Japan');
  await sees('2 of 113');
  await open('Sites');
  expect(await page.getByRole('searchbox').inputValue()).toBe('');
  await page.goBack();
  await sees('2 of 113');
  expect(await page.getByRole('searchbox').inputValue()).toBe('Japan');
  await open('Upstreams');
  await sees('113 of 113');
  await expect.poll(() => page.getByRole('searchbox').inputValue(), { timeout: 30_000 }).toBe('');
});

test.each([320, 390, 640, 1119])('every tab is whole on a screen %i wide', async (width) => {
  await page.setViewportSize({ width, height: 740 });
  const isWhole = (links) =>
    links.map(
      (link) => link.getBoundingClientRect().right <= window.innerWidth && link.scrollWidth <= link.clientWidth,
    );
  expect(await page.getByRole('navigation').getByRole('link').evaluateAll(isWhole)).toEqual(Array(10).fill(true));
});
