import { afterAll, expect, test } from 'vitest';
import { startLab, startReplicas } from '../../lab/index.js';
import { addressOf, startBrowser } from './browser.js';

const lab = await startLab({ upstreams: 1 });
afterAll(() => lab.close());

test('the overview shows every replica with its verdict, and one that has stopped', async () => {
  const { replicas } = await startReplicas(lab);
  const page = await (await startBrowser(lab)).newPage();
  await page.goto(addressOf(replicas[0]));
  const rows = page.getByRole('region', { name: 'Replicas' }).locator('tbody tr');
  await rows.filter({ hasText: /replica-2.*up.*ok/ }).waitFor();
  await replicas[1].stop();
  await rows.filter({ hasText: /replica-2.*stopped.*last seen/ }).waitFor();
  expect(await rows.first().textContent()).toMatch(/replica-1.*this one/);
}, 90_000);
