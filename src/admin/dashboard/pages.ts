import { computed } from '@preact/signals';
import type { FunctionComponent } from 'preact';
import type { OverviewView } from '../api/responses/overview.ts';
import type { IconName } from './components/icon.tsx';
import { address } from './state/address.ts';
import { Connections } from './views/connections.tsx';
import { Overview } from './views/overview.tsx';
import { Report } from './views/report.tsx';
import { RouteTester } from './views/route-tester.tsx';
import { Sites } from './views/sites.tsx';
import { Subscriptions } from './views/subscriptions.tsx';
import { Success } from './views/success.tsx';
import { Timeline } from './views/timeline.tsx';
import { Upstreams } from './views/upstreams.tsx';
import { Users } from './views/users.tsx';

interface Page {
  id: IconName;
  title: string;
  View: FunctionComponent<{ overview: OverviewView }>;
}

export const PAGES: [Page, ...Page[]] = [
  { id: 'overview', title: 'Overview', View: Overview },
  { id: 'connections', title: 'Connections', View: Connections },
  { id: 'sites', title: 'Sites', View: Sites },
  { id: 'success', title: 'Success', View: Success },
  { id: 'timeline', title: 'Timeline', View: Timeline },
  { id: 'upstreams', title: 'Upstreams', View: Upstreams },
  { id: 'subscriptions', title: 'Subscriptions', View: Subscriptions },
  { id: 'users', title: 'Users', View: Users },
  { id: 'routes', title: 'Routes', View: RouteTester },
  { id: 'report', title: 'Report', View: Report },
];

export const currentPage = computed(() => PAGES.find(({ id }) => id === address.value.page) ?? PAGES[0]);
