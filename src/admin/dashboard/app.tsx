import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef } from 'preact/hooks';
import type { OverviewView } from '../api/responses/overview.ts';
import { loginRefused } from './state/api.ts';
import { usePolled } from './state/polling.ts';
import { noteLabels } from './state/pools.ts';
import { currentPage } from './pages.ts';
import { Confirmation, Notices } from './components/actions.tsx';
import { Navigation } from './components/navigation.tsx';

export function App(): VNode {
  const { data: overview, error } = usePolled<OverviewView>('/api/overview', 1500);
  const page = currentPage.value;
  const isStale = Boolean(error) || loginRefused.value;
  const heading = useRef<HTMLHeadingElement>(null);
  const troubled = isStale || (overview && overview.verdict.level !== 'ok');
  useEffect(() => {
    document.title = `${troubled ? '(!) ' : ''}${page.title} · exitpool`;
  }, [page, troubled]);
  useLayoutEffect(() => noteLabels(overview?.selections ?? []), [overview]);
  useEffect(() => scrollTo(0, 0), [page]);
  return (
    <>
      <button class="skip" onClick={() => heading.current?.focus()}>
        Skip to the content
      </button>
      <Navigation overview={overview} isLive={!isStale} />
      <main>
        {isStale && <Disconnected error={error} />}
        <h1 ref={heading} tabIndex={-1}>
          {page.title}
        </h1>
        <div class={isStale ? 'stack stale' : 'stack'}>{overview && <page.View overview={overview} />}</div>
      </main>
      <Confirmation />
      <Notices />
    </>
  );
}

function Disconnected({ error }: { error?: string }): VNode {
  return (
    <div class="banner critical disconnected" role="alert">
      {loginRefused.value ? (
        <>
          <strong>The login is no longer accepted.</strong>
          <a href={`${location.origin}/`}>Log in again</a>
        </>
      ) : (
        <>
          <strong>Lost the supervisor.</strong>
          <span>{error} What you see may be out of date. Trying again…</span>
        </>
      )}
    </div>
  );
}
