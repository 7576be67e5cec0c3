/** What an operator and a provider do. None of it may cost a connection. */
import { REFUSALS } from '../panel.js';

export function commandFaults({ cluster, panels, profile, exits }) {
  let reloads = 0;

  async function ask(method, path, body, accepted = [200]) {
    const answer = await cluster.api(method, path, body);
    if (!accepted.includes(answer.status)) throw new Error(`${method} ${path}: ${JSON.stringify(answer.body)}`);
  }
  const command = (name, strike, rest) => ({
    name,
    needs: 'supervisor',
    strike: (draws) => (draws.note({ effect: 'command' }), strike(draws)),
    ...rest,
  });
  const changed = { rules: [], hosts: 'admin.test' };
  async function reload(changes) {
    const { rules, hosts } = Object.assign(changed, changes);
    const routing = { rules: [...rules, ...profile.routing.rules] };
    await cluster.writeProfile({ ...profile, routing, admin: { hosts } });
    await ask('POST', '/api/reload');
  }
  /** The supervisor may be away. It fetches by itself, too. */
  const refresh = () => cluster.api('POST', '/api/subscriptions/refresh').catch(() => {});

  async function restart({ note }) {
    note({ process: 'supervisor' });
    const { exitCode, stderr } = await cluster.cli('restart');
    if (exitCode !== 0) throw new Error(stderr);
  }

  return [
    command('a reload', () => reload({ rules: [{ domain: `blocked-${++reloads}.test`, to: 'reject' }] })),
    command('a reload of HAProxy too', () => reload({ hosts: `admin-${++reloads}.test` }), { renews: true }),
    ...(cluster.runtime === 'native' ? [command('exitpool restart', restart, { renews: true })] : []),
    command('a swap', async ({ pick }) => {
      const exit = pick(exits.of('default'));
      if (!exit) return;
      // Every spare may be in quarantine just now, or the exit gone.
      await ask('POST', `/api/failover/force/${exit.id}`, undefined, [200, 404, 409]);
      await cluster.api('POST', `/api/nodes/unban/${exit.upstream_id}`);
    }),
    command('a user comes and goes', async () => {
      const name = `guest-${++reloads}`;
      await ask('POST', '/api/users', { name });
      await ask('DELETE', `/api/users/${name}`);
    }),
    {
      name: 'a list leaves a server out',
      needs: 'panel',
      async strike({ pick, note, last }) {
        const pool = pick(['default', 'crawl']);
        const { server } = pick(exits.of(pool)) ?? {};
        const { unlisted } = pool === 'crawl' ? panels.vendor : panels.provider;
        note({ effect: 'unlisted', upstreams: [server?.number] });
        unlisted.add(server);
        await Promise.all([refresh(), last()]);
        unlisted.clear();
        await refresh();
      },
    },
    ...Object.entries(REFUSALS).map(([name, refusal]) => ({
      name: `a subscription gives its ${name}`,
      needs: 'panel',
      async strike({ pick, note, last }) {
        const panel = pick(Object.values(panels));
        note({ effect: 'no list' });
        panel.refusal = refusal;
        await Promise.all([refresh(), last()]);
        panel.refusal = undefined;
        await refresh();
      },
    })),
  ];
}
