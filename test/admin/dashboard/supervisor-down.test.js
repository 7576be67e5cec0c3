/** What HAProxy shows in the dashboard's place, in Chromium. */
import { expect, onTestFinished, test } from 'vitest';
import { startCluster, startLab } from '../../lab/index.js';
import { addressOf, startBrowser } from './browser.js';

test('opened without a supervisor, the page says so, and becomes the dashboard when one is back', async () => {
  const lab = await startLab({ upstreams: ['trojan'] });
  onTestFinished(() => lab.close());
  const [cluster, browser] = await Promise.all([startCluster(lab), startBrowser(lab)]);
  await cluster.stop('SIGKILL');
  const page = await browser.newPage();
  page.setDefaultTimeout(30_000);
  await page.goto(`${addressOf(cluster)}#upstreams`);
  expect(await page.locator('body').innerText()).toMatch(/^The supervisor is not running\n[^]*exitpool up/);

  // It outlasts a time in which nothing holds the port, as when the whole cluster is restarted.
  const failed = page.waitForEvent('requestfailed');
  await cluster.kill('haproxy');
  await failed;
  await cluster.start();
  await page.getByText(lab.upstreams[0].name).first().waitFor();
  expect(new URL(page.url()).hash).toBe('#upstreams');
});
