/** Speed, quota and hours, set in Chromium and checked against real traffic. The tests run in order. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, slowDownload, startCluster, startLab, until } from '../../lab/index.js';
import { ask } from '../../supervisor/supervision.js';
import { addressOf, startBrowser } from './browser.js';
import { locatorsOn } from './page.js';

const PROFILE = {
  levels: { child: { rate: '8Mbit' } },
  users: [{ name: 'kid', password: 'kids', level: 'child' }],
  routing: {
    timezone: 'Asia/Tokyo',
    rules: [{ user: 'kid', domain: 'games.test', days: 'mon-fri', time: '08:00-15:00', to: 'default' }],
  },
};
let lab, cluster, page, kid;
const { button, dialog, row, sees, choose } = locatorsOn(() => page);
const reach = (host) => carrier(kid, lab.origin.url('/who', host));
const rule = (text) => dialog().getByRole('listitem').filter({ hasText: text });
const inTokyo = (hours) => new Date(Date.now() + (9 + hours) * 3_600_000).toISOString().slice(11, 16);

beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  cluster = await startCluster(lab, { profile: PROFILE, exits: 1 });
  kid = { ...cluster.socks, user: 'kid', password: 'kids' };
  page = await (await startBrowser(lab)).newPage({ viewport: { width: 390, height: 800 } });
  page.setDefaultTimeout(20_000);
  await page.goto(`${addressOf(cluster)}#users`);
});
afterAll(() => lab.close());

test("a rate and a daily quota are set, and an emptied rate is the level's again", async () => {
  await choose(row('kid'), 'Edit');
  expect(await page.getByLabel('Speed limit').getAttribute('placeholder')).toMatch(/^8 ?Mbit.*level/);
  await page.getByLabel('Speed limit').fill('16');
  await button('Save').click();
  await dialog().getByRole('alert').waitFor();
  await page.getByLabel('Speed limit').fill('16Mbit');
  await page.getByLabel('Quota').fill('2GB/day');
  await page.getByLabel('Connections at once').fill('50');
  await button('Save').click();
  for (const text of [/16 ?Mbit/, 'of 2 GB a day', 'of 50 connections']) await sees(text, row('kid'));
  await choose(row('kid'), 'Edit');
  await page.getByLabel('Speed limit').fill('');
  await button('Save').click();
  await sees(/8 ?Mbit/, row('kid'));
  const [view] = await ask(cluster, 'GET', '/api/users');
  expect(view).toMatchObject({ rate_bytes: 1e6, quota_period: 'daily', connections: 50 });
});

test('a block ends a download, one more hour lifts it, and both can be removed', async () => {
  await button('Hours', row('kid')).click();
  await sees('Times are in Asia/Tokyo', dialog());
  expect(await rule('from the profile').getByRole('button').count()).toBe(0);
  const download = await slowDownload(lab, kid);
  await page.getByLabel('Block from').fill(inTokyo(-1));
  await page.getByLabel('Until').fill(inTokyo(1));
  await button('Add the block').click();
  await sees('now', rule('all sites'));
  await until(async () => (await ask(cluster, 'GET', '/api/connections')).connections.length === 0);
  expect([await download.finish(), await reach()]).toEqual([expect.stringMatching(/^cut/), undefined]);

  await button('One more hour').click();
  await sees('lifted', rule('all sites'));
  expect(await reach()).toBe(1);
  await button('One more hour').click();
  await until(async () => {
    const ends = (await ask(cluster, 'GET', '/api/load-balancer/rules')).rules.flatMap((each) => each.expires_at ?? []);
    return ends.length === 1 && Date.parse(ends[0]) > Date.now() + 1.5 * 3_600_000;
  });
  await expect.poll(() => rule('one more hour').count(), { timeout: 20_000 }).toBe(1);
  await sees(/ends in 1\d\d min/, rule('one more hour'));
  await button('Remove', rule('one more hour')).click();
  await sees('now', rule('all sites'));
  expect(await reach()).toBeUndefined();
  await button('Remove', rule('all sites')).click();
  await rule('all sites').waitFor({ state: 'detached' });
  expect(await reach()).toBe(1);
});

test('whole days can be blocked for some sites', async () => {
  await page.getByLabel('Block from').fill('');
  await page.getByLabel('Sites').fill('video.test, chat.test');
  await button('Add the block').click();
  await sees('Give both times', dialog());
  await page.getByLabel('Until').fill('');
  await button('Add the block').click();
  await sees('now', rule('video.test'));
  expect([await reach('chat.test'), await reach('school.test')]).toEqual([undefined, 1]);
});

test('an hour that is given before bedtime counts from bedtime', async () => {
  expect(await button('One more hour').count()).toBe(0);
  await page.getByLabel('Block from').fill(inTokyo(1.5));
  await page.getByLabel('Until').fill(inTokyo(5));
  await page.getByLabel('Sites').fill('youtube');
  await button('Add the block').click();
  await sees('such as youtube.com', dialog());
  await page.getByLabel('Sites').fill('All');
  await button('Add the block').click();
  await button('One more hour').click();
  for (const name of ['one more hour', 'all sites']) await rule(name).waitFor();
  const { rules } = await ask(cluster, 'GET', '/api/load-balancer/rules');
  const hours = (Date.parse(rules.find((each) => each.expires_at).expires_at) - Date.now()) / 3_600_000;
  expect(hours).toBeCloseTo(2.5, 0);
});
