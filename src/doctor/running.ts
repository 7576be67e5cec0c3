/** The part of an examination that only a running supervisor can do, as it alone reaches the exits in both runtimes. */
import { vlessDial, type Dial } from '../net/tunnel.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';
import type { Exit } from '../topology/intent.ts';
import { getsSite, judgeSite, visitSite } from './site.ts';
import { patienceOf, visit } from './visit.ts';

export interface SiteView {
  results: {
    id: string;
    pool: string;
    name: string;
    ok: boolean;
    latency_ms: number | null;
    status: number | null;
    error: string | null;
  }[];
  verdict: string;
}

export async function trySite(supervisor: Supervisor, url: URL): Promise<SiteView> {
  const { health } = supervisor.state.setup.profile;
  const tries = await Promise.all(
    supervisor.state.intent.exits.map(async (exit) => {
      const dial = dialThrough(supervisor, exit);
      // The health URL tells a blocked exit from a dead one.
      const control = visit(dial, health, patienceOf(health));
      const site = await visitSite(dial, url, health);
      const carries = (site.status ?? (await control).status) !== undefined;
      return { exit, site, carries, label: `${exit.id} (${exit.upstream.name})` };
    }),
  );
  const results = tries.map(({ exit, site }) => {
    const ok = getsSite(site, tries);
    return {
      id: exit.id,
      pool: exit.pool,
      name: exit.upstream.name,
      ok,
      latency_ms: site.latency_ms ?? null,
      status: site.status ?? null,
      error: ok ? null : (site.error ?? null),
    };
  });
  return { results, verdict: judgeSite(url.host, tries).text };
}

function dialThrough({ layout, topology }: Supervisor, exit: Exit): Dial {
  return vlessDial(layout.slot(exit.slot).inbound, topology.secrets.tunnelId);
}
