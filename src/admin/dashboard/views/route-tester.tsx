import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SiteTrial } from '../../diagnostics/doctor/running.ts';
import type { Answer } from '../../diagnostics/route-test.ts';
import { call } from '../state/api.ts';
import { latency } from '../state/format.ts';
import { poolTitle } from '../state/pools.ts';
import { fieldsOf, useRequest } from '../state/request.ts';
import { Card } from '../components/card.tsx';
import { Field } from '../components/inputs.tsx';
import { Badge, Name, Problem } from '../components/marks.tsx';
import { Table, type Column } from '../components/table.tsx';

const COLUMNS: Column<SiteTrial['results'][number]>[] = [
  { label: 'Exit', kind: 'title', cell: ({ id, pool, name }) => <Name name={name} details={[id, poolTitle(pool)]} /> },
  { label: 'Outcome', cell: ({ ok }) => <Badge tone={ok ? 'ok' : 'critical'}>{ok ? 'works' : 'fails'}</Badge> },
  { label: 'Time', kind: 'number', cell: ({ latency_ms }) => latency(latency_ms) },
  {
    label: 'Answer',
    kind: 'wide',
    cell: ({ status, error, final_url: url }) =>
      error ?? (status ? `status ${status}${url ? `, from ${url}` : ''}` : 'it answered'),
  },
];

export function RouteTester(): VNode {
  const [route, askRoute] = useRequest<Answer>();
  const [trial, startTrial] = useRequest<SiteTrial>();
  /** What was asked of the form as it now stands. An answer to an earlier question is not shown. */
  const [asked, setAsked] = useState<'route' | 'both' | undefined>(undefined);

  function onSubmit(event: SubmitEvent): void {
    event.preventDefault();
    const fields = fieldsOf(event.target as HTMLFormElement);
    const given = Object.entries(fields).filter(([, text]) => text !== '');
    askRoute(() => call('GET', `/api/route?${new URLSearchParams(given)}`));
    const isTrial = event.submitter?.id === 'try-exits';
    setAsked(isTrial ? 'both' : 'route');
    const body = { url: fields.destination, network: fields.network, user_agent: fields.user_agent };
    if (isTrial) startTrial(() => call('POST', '/api/doctor/site', { body }));
  }

  return (
    <>
      <Card title="Route tester" note="where a destination goes, and which rule says so">
        <form onSubmit={onSubmit} onInput={() => setAsked(undefined)} autocapitalize="none" spellcheck={false}>
          <div class="fields">
            <Field label="Destination" name="destination" required placeholder="example.com, host:port or a URL" />
            <Field label="User" name="user" placeholder="anybody" />
            <Field label="Client address" name="client" placeholder="127.0.0.1" />
            <Field label="User-Agent" name="user_agent" placeholder="of a plain HTTP request" />
            <Field label="When" name="at" placeholder="now, or such as sat 22:30" />
            <label>
              Network
              <select name="network">
                <option>tcp</option>
                <option>udp</option>
              </select>
            </label>
          </div>
          <footer>
            <button class="primary">Show the route</button>
            <button id="try-exits">Try it through every exit</button>
          </footer>
        </form>
        <Problem text={asked && route.error} />
        <div role="status">{asked && route.data && <Route {...route.data} />}</div>
      </Card>
      {asked === 'both' && (
        <Card title="Through every exit" note="whatever the rules say" error={trial.error}>
          {trial.data && (
            <p class={`banner ${trial.data.results.every(({ ok }) => ok) ? 'info' : 'warn'}`} role="status">
              {trial.data.verdict}
            </p>
          )}
          {!trial.error && <Table columns={COLUMNS} rows={trial.data?.results} empty="No exit runs." />}
        </Card>
      )}
    </>
  );
}

function Route({ host, port, to, leads_to = [], rule, place, item, entry, denied, warnings }: Answer): VNode {
  const grounds = [
    `${denied ? 'Reason' : 'Rule'}: ${rule}`,
    place,
    item && `matches ${item}`,
    entry && `list entry ${entry}`,
  ];
  return (
    <p class={`banner ${(leads_to.at(-1) ?? to) === 'reject' ? 'warn' : 'info'}`}>
      <strong>
        {host}, port {port} → {[to, ...leads_to].map(poolTitle).join(' → ')}
      </strong>
      <span>{grounds.filter(Boolean).join(' · ')}</span>
      {warnings.map((warning) => (
        <span key={warning}>{warning}</span>
      ))}
    </p>
  );
}
