# For teams with a Prefect server and work pools. Install gridtoll on the workers, set the pool and
# the two paths as the workers see them, and run: prefect deploy --all
name: gridtoll
pull: []

deployments:
  - name: annual-cycle
    entrypoint: gridtoll.flows.orchestrated.annual_cycle
    parameters:
      study: /srv/gridtoll/study
      out: /srv/gridtoll/published
    schedules:
      - cron: "0 0 1 1 *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: gridtoll
