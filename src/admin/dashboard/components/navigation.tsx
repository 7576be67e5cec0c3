import type { VNode } from 'preact';
import type { OverviewView } from '../../api/responses/overview.ts';
import { nextTheme, theme } from '../state/theme.ts';
import { currentPage, PAGES } from '../pages.ts';
import { Icon } from './icon.tsx';
import { Badge } from './marks.tsx';

export function Navigation({ overview, isLive }: { overview?: OverviewView; isLive: boolean }): VNode {
  return (
    <header class="side">
      <div class="brand">
        <img src={`${location.origin}/assets/icon.svg`} alt="" width={28} height={28} />
        <strong>exitpool</strong>
        {overview && <Badge tone={isLive ? 'ok' : 'critical'}>{isLive ? 'live' : 'offline'}</Badge>}
      </div>
      <nav aria-label="Pages">
        {PAGES.map((page) => (
          <a key={page.id} href={`#${page.id}`} aria-current={page === currentPage.value ? 'page' : undefined}>
            <Icon name={page.id} />
            {page.title}
          </a>
        ))}
      </nav>
      <div class="extras">
        <a href={`${location.origin}/haproxy`}>
          <Icon name="link" />
          HAProxy
        </a>
        <button onClick={nextTheme}>
          <Icon name="theme" />
          <span class="wide-only">Theme: {theme.value}</span>
        </button>
        {overview && (
          <small class="wide-only">
            {overview.version} · {overview.runtime}
          </small>
        )}
      </div>
    </header>
  );
}
