import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ConnectionsView } from '../../api/responses/connections.ts';
import { ageOf, destinationOf } from '../../wording.ts';
import { awaitingConsent, begin } from '../state/actions.ts';
import { inAddress } from '../state/address.ts';
import { call, url } from '../state/api.ts';
import { figure, size, UNKNOWN } from '../state/format.ts';
import { heldInPlace, type Connection } from '../state/held-connections.ts';
import { refresh, usePolled } from '../state/polling.ts';
import { poolTitle } from '../state/pools.ts';
import { Card } from '../components/card.tsx';
import { Icon } from '../components/icon.tsx';
import { Search } from '../components/inputs.tsx';
import { Name } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';

const MOST_ROWS = 100;

const COLUMNS: Column<Connection>[] = [
  {
    label: 'Destination',
    kind: 'title',
    cell: (each) => <Name name={destinationOf(each)} details={[each.network.toUpperCase(), each.user, each.client]} />,
  },
  { label: 'Rule', kind: 'wide', cell: ({ rule }) => <bdi>{rule}</bdi> },
  {
    label: 'Upstream',
    kind: 'wide',
    cell: ({ pool, exit, upstream }) =>
      pool === null ? 'direct' : <Name name={upstream ?? UNKNOWN} details={[poolTitle(pool), exit]} />,
  },
  { label: 'Down', kind: 'number', cell: ({ down_bytes }) => size(down_bytes) },
  { label: 'Up', kind: 'number', cell: ({ up_bytes }) => size(up_bytes) },
  { label: 'Age', kind: 'number', cell: (each) => (each.hasEnded ? 'ended' : ageOf(each)) },
];

export function Connections(): VNode {
  const search = inAddress('search');
  const [isPaused, setPaused] = useState(false);
  function togglePause(): void {
    setPaused(!isPaused);
    refresh();
  }
  const tools = (
    <>
      <Search />
      <button onClick={togglePause}>{isPaused ? 'Resume' : 'Pause'}</button>
    </>
  );
  return (
    <Card title="Open connections" tools={tools}>
      {/* Another search starts afresh, however the rows were held. */}
      <List key={search} search={search} isPaused={isPaused} />
    </Card>
  );
}

function List({ search, isPaused }: { search: string; isPaused: boolean }): VNode {
  const { data, error } = usePolled<ConnectionsView>(url`/api/connections?search=${search}&limit=${MOST_ROWS}`, 2000);
  const [{ rows, isHeld }, setShown] = useState<{ rows?: Connection[]; isHeld?: boolean }>({});
  const area = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    if (!data) return;
    // A row that came or went would put another's button where the user is aiming.
    const isInUse = area.current?.querySelector('table:hover, :focus-visible') ?? awaitingConsent.peek();
    setShown(({ rows }) =>
      rows && (isPaused || isInUse) ? { rows: heldInPlace(rows, data), isHeld: true } : { rows: data.connections },
    );
  }, [data]);
  const markEnded = (id: string): void =>
    setShown((shown) => ({
      ...shown,
      rows: shown.rows?.map((row) => (row.id === id ? { ...row, hasEnded: true } : row)),
    }));
  return (
    <div class="connections stack" ref={area}>
      {/* A banner for the error would push the rows down. */}
      <p class={`summary ${error ? 'critical' : 'muted'}`} role={error ? 'alert' : undefined} title={error}>
        {error ?? (data && summaryOf(data, isHeld))}
      </p>
      <Table
        columns={COLUMNS}
        actions={(each) => <CloseButton connection={each} onClosed={markEnded} />}
        rows={rows}
        empty={search ? 'No connection matches.' : 'No connection is open.'}
      />
    </div>
  );
}

function summaryOf({ total, matching = 0, connections }: ConnectionsView, isHeld?: boolean): string {
  const count = matching === total ? `${figure(total)} open` : `${figure(matching)} of ${figure(total)}`;
  if (isHeld) return `${count} · rows held in place`;
  return matching > connections.length ? `${count} · the newest ${connections.length}` : count;
}

function CloseButton({ connection, onClosed }: { connection: Connection; onClosed: (id: string) => void }): VNode {
  const { id, user, client, hasEnded } = connection;
  const subject = `${destinationOf(connection)} from ${user ?? client ?? UNKNOWN}`;
  async function run(): Promise<{ message: string }> {
    await call('DELETE', url`/api/connections/${id}`);
    onClosed(id);
    return { message: `${subject} is closed` };
  }
  const warning = `It has been open for ${ageOf(connection)}. What it carries is cut off, and the app may connect again.`;
  return (
    // `disabled` would drop the focus, and with it the keyboard's place in the list.
    <button
      class="square"
      aria-label={`Close ${subject}`}
      title="Close"
      aria-disabled={hasEnded}
      onClick={() => hasEnded || begin({ label: 'Close connection', subject, warning, run })}
    >
      <Icon name="close" />
    </button>
  );
}
