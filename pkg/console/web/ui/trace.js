/** @import { Step, Trace } from '../lib/answers.js' */
import { t } from '../preferences.js';
import { h } from './dom.js';
import { credentialLink, objectLink, recordLink, userLink } from './links.js';

/**
 * Lists the steps of each question. Every step leads to its record, and to whatever it is the first to name.
 * @param {Trace} trace
 */
export function traceSteps({ cluster, steps }) {
  const questions = [...new Set(steps.map(({ question }) => question))];
  return h('div', { class: 'trace' }, questions.map((question) => {
    const named = new Set();
    return [
      questions.length > 1 && h('h3', {}, t.questions[question]),
      h('ol', { class: 'history' }, steps.filter((step) => step.question === question).map((step) => item(step, cluster, named))),
    ];
  }));
}

/**
 * @param {Step} step
 * @param {string} cluster
 * @param {Set<string>} named
 */
function item({ kind, certainty, depth = 0, summary, record, time, user, credential, objectRef }, cluster, named) {
  // The credentials of Kubernetes' own parts lead nowhere that an investigator wants to go.
  const isOfPlatform = kind !== 'credential' && /^system:(?:node:|kube-|serviceaccount:kube-system:)/.test(user ?? '');
  const links = [userLink(user), !isOfPlatform && credentialLink(credential), objectRef?.name && objectLink({ cluster, objectRef })].filter((element) => {
    // The pod and the credential are what an investigator looks for, so their own steps always lead to them.
    const isWanted = element && (!named.has(element.href) || element.dataset.to === (kind === 'pod' ? 'object' : kind));
    if (element) named.add(element.href);
    return isWanted;
  });
  return h('li', { 'data-kind': kind, 'data-certainty': certainty, 'data-depth': String(depth) },
    h('p', { class: 'summary' }, certainty !== 'proven' && [h('span', { class: 'badge', 'data-certainty': certainty }, t.certainties[certainty]), ' '], h('span', { lang: 'en' }, summary)),
    h('p', { class: 'leads' }, recordLink(record, time), links));
}
