/** The dashboard, `status`, `doctor` and `/metrics` over a pool with more exits than they list. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { request, startCluster, startLab } from '../../lab/index.js';
import { addressOf, startBrowser } from './browser.js';
import { locatorsOn } from './page.js';

const SIZE = 60;
let lab, cluster, page;
const { button, open, row, sees, dialog } = locatorsOn(() => page);

beforeAll(async () => {
  lab = await startLab({ upstreams: [] });
  const crowd = await lab.addCrowd(SIZE);
  const profile = { upstreams: crowd.links(), pools: { default: { exits: 'all' } } };
  cluster = await startCluster(lab, { profile, exits: SIZE });
  page = await (await startBrowser(lab)).newPage({ viewport: { width: 1360, height: 900 } });
  page.setDefaultTimeout(20_000);
  await page.goto(addressOf(cluster));
});
afterAll(() => lab.close());

test('the overview counts all exits, lists a screenful, and leads to the rest', async () => {
  await sees('60 of 60 serving');
  await sees('20 of 60 exits');
  expect(await page.locator('tbody .name').count()).toBe(20);
  expect(await page.getByRole('list', { name: 'Exits by country' }).innerText()).toMatch(/US 20/);
  await button('Test speeds').click();
  await sees('each of 60 exits', dialog());
  await button('Cancel', dialog()).click();
  await page.getByRole('link', { name: 'All of its servers' }).click();
  await sees('Upstreams of pool default');
  await sees('1 to 50');
});

test('success rates lead from a site to its exits, and from an exit to its sites', async () => {
  lab.origin.routes.set('/guarded', (_, response) => response.writeHead(403).end());
  await request(cluster.http, lab.origin.url('/guarded', 'shop.test'));
  await request(cluster.http, lab.origin.url('/who', 'open.test'));
  await open('Success');
  await sees('100%', row('open.test'));
  expect(await page.locator('tbody tr').first().innerText()).toMatch(/shop\.test[^]*\s0%/);
  await row('shop.test').getByRole('link', { name: 'Its exits' }).click();
  await sees('Exits used for shop.test');
  await page.getByRole('link', { name: 'Its sites' }).first().click();
  await sees('Sites through e');
  await row('shop.test').waitFor();
});

test('status lists a screenful, and --json all', async () => {
  const { stdout } = await cluster.cli('status');
  expect(stdout.match(/^e\d+ /gm)).toHaveLength(20);
  expect(stdout.replace(/\s+/g, ' ')).toMatch(/60 of 60 servers serve \(\w\w 20, \w\w 20 and \w\w 20\)/);
  expect(JSON.parse((await cluster.cli('status', '--json')).stdout).nodes).toHaveLength(SIZE);
});

test('doctor tries a sample, and the metrics have no series for each exit', async () => {
  const { checks } = JSON.parse((await cluster.cli('doctor', lab.origin.url(), '--json')).stdout);
  expect(checks.filter(({ name }) => name.startsWith('site via'))).toHaveLength(24);
  const { text } = await cluster.admin('/metrics');
  expect(text).toContain('exitpool_pool_exits{pool="default",status="running"} 60');
  expect(text).not.toContain('slot=');
});
