def write_report_files(*a):
    pass


def rebuild_report_files(*a):
    pass
