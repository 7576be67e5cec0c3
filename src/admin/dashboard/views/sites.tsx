import type { VNode } from 'preact';
import type { MoveView, SitesView, SiteView } from '../../api/responses/sites.ts';
import type { Action } from '../state/actions.ts';
import { inAddress } from '../state/address.ts';
import { call, url } from '../state/api.ts';
import { figure, UNKNOWN } from '../state/format.ts';
import { usePolled } from '../state/polling.ts';
import { poolTitle } from '../state/pools.ts';
import { ActionButton } from '../components/actions.tsx';
import { Card } from '../components/card.tsx';
import { Search } from '../components/inputs.tsx';
import { Name, When } from '../components/marks.tsx';
import { Menu } from '../components/menu.tsx';
import { Table, type Column } from '../components/table.tsx';

const MOST_ROWS = 100;

const COLUMNS: Column<SiteView>[] = [
  { label: 'Site', kind: 'title', cell: ({ site, domains }) => <Name name={site} details={domains.slice(1)} /> },
  {
    label: 'Upstream',
    kind: 'wide',
    cell: ({ pool, exit, upstream }) => <Name name={upstream ?? UNKNOWN} details={[poolTitle(pool), exit]} />,
  },
  { label: 'Avoids', kind: 'wide', cell: (site) => <Lessons {...site} /> },
];

const FORGET_ALL: Action = {
  label: 'Forget all',
  subject: 'what was learned of every site',
  warning: 'Sites may try the exits that turned them away again. Each keeps the exit that it is on.',
  run: () => call('DELETE', '/api/sites'),
};

export function Sites(): VNode {
  const search = inAddress('search');
  const { data, error } = usePolled<SitesView>(url`/api/sites?search=${search}&limit=${MOST_ROWS}`, 2000);
  const note = data && figure(data.matching) + (data.matching > MOST_ROWS ? ` · the first ${MOST_ROWS}` : '');
  const tools = (
    <>
      <Search />
      <ActionButton action={FORGET_ALL} />
    </>
  );
  return (
    <Card title="Sites and their exits" note={note} tools={tools} error={error}>
      <Table
        columns={COLUMNS}
        actions={(site) => <Menu subject={site.site} items={actionsFor(site)} />}
        rows={data?.sites.map((site) => ({ ...site, id: `${site.pool} ${site.site}` }))}
        empty={search ? 'No site matches.' : 'No site has been carried lately.'}
      />
    </Card>
  );
}

function Lessons({ avoided, rests_until }: SiteView): VNode {
  if (avoided.length === 0 && !rests_until) return <>{UNKNOWN}</>;
  return (
    <>
      {avoided.map(({ upstream, upstream_id, reason, until }) => (
        <div key={upstream_id}>
          <Name name={upstream} />
          <small>
            {reason} · ends <When at={until} />
          </small>
        </div>
      ))}
      {rests_until && (
        <small class="warn">
          No exit does better. It may move again <When at={rests_until} />
        </small>
      )}
    </>
  );
}

function actionsFor({ site, avoided, rests_until }: SiteView): Action[] {
  const move: Action = {
    label: 'Move',
    subject: site,
    warning: 'It avoids its exit for a while. The site sees another address, which may end a login.',
    async run() {
      const answer = await call<MoveView>('POST', '/api/sites/feedback', { body: { site } });
      if (answer.moves.every(({ outcome }) => outcome === 'nowhere')) throw new Error(answer.message);
      return answer;
    },
  };
  const forget: Action = { label: 'Forget', subject: site, run: () => call('DELETE', url`/api/sites/${site}`) };
  return avoided.length > 0 || rests_until ? [move, forget] : [move];
}
