/** What the page says of a provider's faults, in Chromium. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, LAB_HOST, startCluster, startLab } from '../../lab/index.js';
import { addressOf, startBrowser } from './browser.js';

const MARKUP = '<b id=planted>Renew</b>';
let lab, cluster, page, list;

beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  list = [...lab.links(), `trojan://hunter2@${LAB_HOST}:99999`, ...Array(22).fill('prose')].join('\n');
  lab.origin.routes.set('/list', (_, response) => response.end(list));
  const subscriptions = [{ name: 'air', url: lab.origin.url('/list', LAB_HOST) }];
  cluster = await startCluster(lab, { profile: { upstreams: ['snell://hunter2@a.test:1'], subscriptions }, exits: 1 });
  page = await (await startBrowser(lab)).newPage();
  page.setDefaultTimeout(20_000);
  await page.goto(addressOf(cluster));
  await page.getByRole('link', { name: 'Subscriptions' }).click();
});
afterAll(() => lab.close());

const unread = () => page.getByRole('region', { name: 'Lines that could not be read' });
const plans = () => page.getByRole('region', { name: 'Plans' });

function refreshWith(text) {
  list = text;
  return page.getByRole('button', { name: 'Refresh now' }).click();
}

test('lines that could not be read show with their place and cause, and without their secrets', async () => {
  for (const text of [/profile\.yaml:\d+.*snell/, /subscription air, line 2.*port/, /3 more problems/])
    await unread().getByRole('row').filter({ hasText: text }).waitFor();
  expect(await unread().textContent()).not.toContain('hunter2');
});

test("a failed refresh gives the provider's message as text, and says that the old list is kept", async () => {
  await refreshWith(`trojan://p@0.0.0.0:1#${encodeURIComponent(MARKUP)}`);
  for (const place of [page.getByRole('log'), plans()])
    await place.getByText(new RegExp(`${MARKUP}.*device limit.*The old list is kept`)).waitFor();
  expect(await page.locator('#planted').count()).toBe(0);
  expect(await carrier(cluster.socks, lab.origin.url())).toBe(1);
});

test('both go once the provider has mended its list', async () => {
  await refreshWith(lab.links()[0]);
  await plans().getByText('The old list is kept').waitFor({ state: 'detached' });
  await unread().getByText('subscription air').first().waitFor({ state: 'detached' });
  expect(await unread().locator('tbody tr').count()).toBe(1);
});
