/** A small internet on this machine: an origin, upstream servers and the faults between. See CONTRIBUTING.md. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startCrowd } from './crowd.js';
import { startOrigin } from './origin.js';
import { startDeadUpstream, startUpstream } from './upstreams.js';

/**
 * `upstreams` is a number of plain VLESS servers, or a list of protocols or of `startUpstream` options.
 * With `faults`, each has a fault proxy before it.
 */
export async function startLab({ upstreams = 0, faults = false } = {}) {
  const folder = await mkdtemp(join(tmpdir(), 'exitpool-lab-'));
  const origin = await startOrigin();
  const owned = [origin];
  let deadCount = 0;
  let lastNumber = 0;
  let crowded = 0;
  const lab = {
    folder,
    origin,
    /** Upstream N is at index N - 1. */
    upstreams: [],
    links: () => lab.upstreams.map(({ link }) => link),
    /** Has something closed with the lab, before all that came earlier. */
    own(resource) {
      owned.push(resource);
      return resource;
    },
    async addUpstream(options) {
      const number = ++lastNumber;
      return (lab.upstreams[number - 1] = lab.own(await startUpstream({ number, folder, faults, ...options })));
    },
    /** Bought proxies, as `startCrowd` describes them. They are in no profile until a test puts them there. */
    async addCrowd(size, options) {
      crowded += size;
      return lab.own(await startCrowd({ size, after: crowded - size, ...options }));
    },
    /** Links to servers that are 'refusing' or 'silent'. */
    deadLinks(count, kind = 'refusing') {
      const add = async () => lab.own(await startDeadUpstream({ kind, name: `${kind}-${++deadCount}` })).link;
      return Promise.all(Array.from({ length: count }, add));
    },
    async close() {
      const failures = [];
      for (const resource of owned.splice(0).reverse()) await resource.close().catch((error) => failures.push(error));
      await rm(folder, { recursive: true, force: true });
      if (failures.length > 0) throw new AggregateError(failures, 'Parts of the lab did not close');
    },
  };
  const wanted = Array.isArray(upstreams) ? upstreams : Array(upstreams).fill({});
  await Promise.all(wanted.map((each) => lab.addUpstream(typeof each === 'string' ? { protocol: each } : each)));
  return lab;
}
