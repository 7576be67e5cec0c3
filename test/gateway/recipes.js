/** Runs the recipes of the manual's page on crawling, as they stand there, against a site that refuses its first visitor. */
import { mkdtemp, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { parse } from 'yaml';
import { CA_FILE, ROOT, startCluster, startLab } from '../lab/index.js';
import { carrierOf } from '../lab/origin.js';
import { blocksOf, read } from '../project/pages.js';

const PAGE = read('docs/crawling.md');
let sites = 0;

export const recipeOf = (title) => blocksOf(PAGE.slice(PAGE.indexOf(`### ${title}\n`)))[0].body;

/** On the page's own profile, with `changes`. */
export async function startKitchen(changes) {
  const lab = await startLab();
  const crowd = await lab.addCrowd(6);
  const { pools, users } = parse(blocksOf(PAGE).find(({ kind }) => kind === 'yaml').body);
  const profile = { upstreams: crowd.links(), pools, users, ...changes };
  const cluster = await startCluster(lab, { profile, exits: 6 });
  const folder = await mkdtemp(join(lab.folder, 'recipe-'));
  await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));

  async function expectToWork(program, name, recipe, scheme) {
    const [site, visitors] = [`recipe-${++sites}.test`, []];
    lab.origin.routes.set('/page', ({ socket }, response) => {
      visitors.push(carrierOf(socket.remoteAddress));
      const isRefused = visitors.at(-1) === visitors[0];
      response.writeHead(isRefused ? 429 : 200, { 'retry-after': '120', 'content-type': 'text/html' }).end('A page');
    });
    const url = lab.origin[scheme === 'https' ? 'tlsUrl' : 'url']('/page', site);
    const text = recipe.replace('https://example.com/', url).replace(':8118', `:${cluster.ports.http}`);
    await writeFile(join(folder, name), text);
    const env = { PATH: process.env.PATH, HOME: folder, REQUESTS_CA_BUNDLE: CA_FILE, NODE_EXTRA_CA_CERTS: CA_FILE };
    const { stdout } = await execa(program, [name], { cwd: folder, env, extendEnv: false, timeout: 90_000 });
    expect([stdout, ...visitors.map((number) => crowd.byNumber(number).country)]).toEqual(['200', 'de', 'de']);
    const [{ avoided }] = (await cluster.api('GET', `/api/sites?search=${site}`)).body.sites;
    expect(avoided).toMatchObject([{ upstream: crowd.byNumber(visitors[0]).name, user: 'bot' }]);
    expect(Date.parse(avoided[0].until) - Date.now()).toBeLessThanOrEqual(120_000);
  }
  return { expectToWork, close: lab.close };
}
