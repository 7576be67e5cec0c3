/** How soon the dashboard shows with a large subscription, and what it weighs. */
import { randomUUID } from 'node:crypto';
import { bytesOf, fetchAssets } from '../../test/admin/dashboard/assets.js';
import { addressOf, startBrowser } from '../../test/admin/dashboard/browser.js';
import { LAB_HOST, startCluster } from '../../test/lab/index.js';
import { startDeadUpstream } from '../../test/lab/upstreams.js';
import { fixed, progress, spread } from '../tools/report.js';

export const upstreams = 4;
export const contenders = ['exitpool'];
export const rounds = 10;

const PLACES = ['🇯🇵 Tokyo', '🇺🇸 Seattle', '🇩🇪 Frankfurt', '🇸🇬 Singapore', '🇭🇰 Hong Kong'];
const SCREENS = {
  overview: { label: 'First screen: verdict, chart and exits, ms', needs: ['.verdict', 'canvas', 'tbody .name'] },
  upstreams: { label: 'First page of the upstreams, ms', needs: ['tbody .name'] },
};

export async function run(lab, { rounds, quick }) {
  const total = quick ? 200 : 5000;
  const { port } = lab.own(await startDeadUpstream({ kind: 'refusing' }));
  const linkTo = (_, number) =>
    `trojan://${randomUUID()}@${LAB_HOST}:${port}#${encodeURIComponent(`${PLACES[number % PLACES.length]} ${number}`)}`;
  const list = Array.from({ length: total - upstreams }, linkTo).join('\n');
  lab.origin.routes.set('/list', (_, response) => response.end(list));
  // The later tier spares the start a search for the few that work.
  const profile = { subscriptions: [{ url: lab.origin.url('/list', LAB_HOST), tier: 2 }] };
  const cluster = await startCluster(lab, { profile, exits: 2 });
  await cluster.until(async () => (await cluster.api('GET', '/api/status')).body.upstreams === total);
  const browser = await startBrowser(lab);
  const samples = { overview: [], upstreams: [] };
  for (let round = 0; round < rounds; round++) {
    progress(`dashboard, round ${round + 1}`);
    for (const [screen, { needs }] of Object.entries(SCREENS))
      samples[screen].push(await timeToShow(browser, `${addressOf(cluster)}#${screen}`, needs));
  }
  const rows = [
    ...Object.entries(SCREENS).map(([screen, { label }]) => [label, spread(samples[screen])]),
    ['All assets as sent, kB', fixed(bytesOf(await fetchAssets(cluster)) / 1000, 1)],
  ];
  return { tables: [{ title: `Dashboard: ${total} upstreams, cold cache`, columns: ['', 'Figure'], rows }], samples };
}

/** From the start of navigation to the frame after the one that holds all of `needs`, in a browser profile of its own. */
async function timeToShow(browser, address, needs) {
  const page = await browser.newPage();
  await page.addInitScript((selectors) => {
    window.shownAt = new Promise((resolve) => {
      const isShown = () => selectors.every((selector) => document.querySelector(selector));
      const look = () => requestAnimationFrame(isShown() ? () => resolve(performance.now()) : look);
      look();
    });
  }, needs);
  await page.goto(address);
  await page.waitForSelector(needs.at(-1));
  const ms = await page.evaluate(() => window.shownAt);
  await page.close();
  return ms;
}
