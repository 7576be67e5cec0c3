/** Each fault takes the simulation and `{ sites, pick }`. A harmless one must cost no exit its place, and no site its address. */
import { URLS } from './simulation.js';

/** Between a death and its successor, no exit serves. */
const serving = ({ world }) => (world.serving.length > 0 ? world.serving : world.having('down'));
const die = ({ world }, ids, dies) => world.change(ids, { alive: false, dies, hollow: dies !== 'drop' });

/** Some of the sites that are on one exit, and that exit's server. */
function victims(simulation, { pick }, count) {
  const { carrier } = pick(simulation.visits.filter((visit) => visit.carrier));
  const sites = new Set(simulation.visits.flatMap((visit) => (visit.carrier === carrier ? visit.site : [])));
  return [carrier, [...sites].filter((site) => !simulation.sites.has(site)).slice(0, count)];
}

function shutOut(simulation, draw, treatment) {
  const [carrier, sites] = victims(simulation, draw, 3);
  for (const site of sites) simulation.sites.set(site, (server) => (server === carrier ? treatment : {}));
}

function treatAll(simulation, { sites, pick }, treatment) {
  for (let count = 0; count < 5; count++) {
    const site = pick(sites);
    if (!simulation.sites.has(site))
      simulation.sites.set(
        site,
        Object.assign(() => treatment(), { treatment }),
      );
  }
}

export const HARMFUL = {
  ...Object.fromEntries(
    ['drop', 'reset', 'hollow'].flatMap((how) => [
      [`one exit dies by ${how}`, (simulation, { pick }) => die(simulation, pick(serving(simulation)), how)],
      [`all exits die by ${how}`, (simulation) => die(simulation, serving(simulation), how)],
    ]),
  ),
  'sites drop one exit': (simulation, draw) => shutOut(simulation, draw, { how: 'silent' }),
  'sites reset one exit': (simulation, draw) => shutOut(simulation, draw, { how: 'reset' }),
  'sites answer one exit with 403': (simulation, draw) => shutOut(simulation, draw, { status: 403 }),
  'one exit turns slow': ({ world }, { pick }) => {
    const id = pick(serving({ world }));
    world.change(id, { latency: world.servers.get(id).latency + 600, isSlow: true });
  },
  'one exit loses 30%': ({ world }, { pick }) => world.change(pick(serving({ world })), { loses: 0.3 }),
};

export const HARMLESS = {
  'one health URL is down': ({ world }, { pick }) => world.deadUrls.add(pick(URLS)),
  'both health URLs are down': ({ world }) => URLS.forEach((url) => world.deadUrls.add(url)),
  jitter: ({ world }) => world.listed.forEach((server) => Object.assign(server, { latency: 200, jitter: 100 })),
  'slow sites': (simulation, draw) =>
    treatAll(simulation, draw, () => ({ delayMs: 500 + 4000 * simulation.world.random() })),
  'silent sites': (simulation, draw) => treatAll(simulation, draw, () => ({ how: 'silent' })),
  'resetting sites': (simulation, draw) => treatAll(simulation, draw, () => ({ how: 'reset' })),
  'sites that answer 403 to all': (simulation, draw) => treatAll(simulation, draw, () => ({ status: 403 })),
};
